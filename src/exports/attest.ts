// `joindag/attest`: appending to an attestation log, and verifying its rows. It runs in a browser too.

export { Refusal } from '../core/refusal.ts'
export { type Attested, type Bundle, checkBundle, type Trust } from '../logs/attest/client/bundle.ts'
export type { AttestationClient, Lookup } from '../logs/attest/client/client.ts'
export { contentHash } from '../logs/attest/rules/canonical.ts'
export type { Row, Statement } from '../logs/attest/rules/row.ts'
export type { KeySet, SignedRoot } from '../logs/attest/rules/signed.ts'
export { checkTlogProof, type Witnessed } from '../logs/c2sp/rules/proofs.ts'

import { apiUrl, DEFAULT_API } from '../client/endpoint.ts'
import { NodeApi } from '../client/node-api.ts'
import { AttestationClient } from '../logs/attest/client/client.ts'
import type { KeySet } from '../logs/attest/rules/signed.ts'

/** The log of the node at a URL or `HOST:PORT`. Appending needs that node's `token`; `keys` pins the log's keys. */
export function connectAttestations(
  api: string = DEFAULT_API,
  { token, keys }: { token?: string; keys?: KeySet } = {},
): AttestationClient {
  return new AttestationClient(new NodeApi(apiUrl(api), { token: token?.trim() }), keys)
}
