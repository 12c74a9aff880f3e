// `joindag/attest`: appending to an attestation log, and verifying its rows. It runs in a browser too.
export { type Attested, type Bundle, checkBundle, type Trust } from '../attest/client/bundle.ts'
export type { AttestationClient, Lookup } from '../attest/client/client.ts'
export { contentHash } from '../attest/rules/canonical.ts'
export type { Row, Statement } from '../attest/rules/row.ts'
export type { KeySet, SignedRoot } from '../attest/rules/signed.ts'
export { Refusal } from '../core/refusal.ts'

import { apiUrl, DEFAULT_API } from '../api/endpoint.ts'
import { AttestationClient } from '../attest/client/client.ts'
import type { KeySet } from '../attest/rules/signed.ts'
import { NodeApi } from '../client/node-api.ts'

/** The log of the node at a URL or `HOST:PORT`. Appending needs that node's `token`; `keys` pins the log's keys. */
export function connectAttestations(
  api: string = DEFAULT_API,
  { token, keys }: { token?: string; keys?: KeySet } = {},
): AttestationClient {
  return new AttestationClient(new NodeApi(apiUrl(api), { token: token?.trim() }), keys)
}
