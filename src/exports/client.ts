// `joindag`: writing and reading through a node's HTTP API. It runs in a browser too.
export {
  type Client,
  createSigner,
  type Key,
  type PutOptions,
  type ReadOptions,
  type Value,
} from '../client/client.ts'
export type { Change, Entry } from '../client/history/entry.ts'
export type { FollowOptions, HistoryOptions } from '../client/history/reading.ts'
export { type Address, type Op, stateKey } from '../client/ops.ts'
export type { RecordOf } from '../client/records.ts'
export type { Progress, Written } from '../client/write.ts'
export { fromHex, toHex } from '../core/bytes.ts'
export type { Signer } from '../core/crypto/backend.ts'
export { Refusal } from '../core/refusal.ts'
export { ownerOf } from '../protocol/tags/tag.ts'

import { defaultMiner } from '#miner'
import { Client } from '../client/client.ts'
import { apiUrl, DEFAULT_API } from '../client/endpoint.ts'
import { httpSource } from '../client/http-source.ts'
import { NodeApi } from '../client/node-api.ts'

/** A client of the node at a URL or `HOST:PORT`. It verifies values against the roots that this node names. */
export function connect(api: string = DEFAULT_API): Client {
  return new Client(httpSource(new NodeApi(apiUrl(api))), defaultMiner())
}
