// What peers ask each other over streams. The specification has only gossip; these are this node's own.
import type { Bytes } from '../core/bytes.ts'
import type { ChainEntry } from './chain-view.ts'
import type { Category } from './constants.ts'
import type { EpochBytes } from './proved-epoch.ts'

/** What is gossiped: each category's deltas, checkpoints, and the notaries' votes. */
export type Topic = Category | 'checkpoint' | 'vote'

/** A stream gets this long, and more for each byte that it carries at the least rate that we wait for. */
export const REQUEST_TIMEOUT_MS = 5000
export const LEAST_BYTES_PER_MS = 4

export const MAX_MARKS = 40
export const MAX_RANGE_EPOCHS = 256
/** A range ends with the epoch that takes it past this size. */
export const RANGE_BYTES = 1024 * 1024
/** All that three full buffers hold. */
export const MAX_POOL_DELTAS = 256

/** Notes in one answer to `status`: handovers, and votes. An asker that lacks more handovers asks again. */
export const MAX_NOTES = { certificates: 32, votes: 192 }

/** So many of the largest values still fit one answer. */
export const MAX_PROOF_KEYS = 128

/** What identifies and weighs a chain at one epoch. */
export interface Mark {
  transcript: Bytes
  totalWork: bigint
}

export interface Tip extends Mark {
  epoch: number
  /** The checkpoint's cp_tie, by which rivals with one transcript differ. */
  tie: Bytes
}

/** What a peer claims to hold. */
export interface Holding {
  tip: Tip | null
  oldest: number
  /** The epoch of the latest certificate that it knows, or -1. It is absent on an open network. */
  certified?: number
}

export function tipOf(head: ChainEntry | null): Tip | null {
  return (
    head && { epoch: head.epoch, transcript: head.transcript, totalWork: head.totalWork, tie: head.score.tie }
  )
}

export interface Exchanges {
  /** Each side tells the other what it holds. `notes` are the certificates that the asker lacks, and then votes. */
  status: {
    request: Holding & { wantsVotes?: boolean }
    response: Holding & { nowMs: number; notes?: string[] }
  }
  marks: { request: { epochs: number[] }; response: { marks: (Mark | null)[] } }
  /**
   * `maxBytes` makes a range end sooner than `RANGE_BYTES` would, and `packs` asks for quiet epochs in their short form.
   * The first release ignores both. `savedBytes` does not travel: it is what that form spared the link.
   */
  epochs: {
    request: { from: number; count: number; maxBytes?: number; packs?: boolean }
    response: { epochs: EpochBytes[]; savedBytes?: number }
  }
  deltas: { request: { ids: Bytes[] }; response: { deltas: Bytes[] } }
  /** The buffered deltas that were mined on `parent`, other than those in `have`. */
  pool: { request: { parent: Bytes; have: Bytes[] }; response: { deltas: Bytes[] } }
  chunk: { request: { epoch: number; transcript: Bytes; after: Bytes }; response: { chunk: Bytes | null } }
  /** `keys` is strictly ascending. The proof is null if the peer does not hold that state. */
  proof: { request: { epoch: number; transcript: Bytes; keys: Bytes[] }; response: { proof: Bytes | null } }
  original: { request: { hash: Bytes }; response: { bytes: Bytes | null } }
  /**
   * The epochs that end with this one, though they may not be on the peer's own chain. They reach back to epoch
   * `from`, or to a transcript in `have`, as far as a range holds. `parent` is the transcript before the first.
   */
  branch: {
    request: { epoch: number; transcript: Bytes; from: number; have: Bytes[] }
    response: { found: { epochs: EpochBytes[]; parent: Bytes } | null }
  }
  /** The last certificate before an epoch, and the first that covers it, as far as the peer has them. */
  certificates: { request: { epoch: number }; response: { notes: string[] } }
  submit: { request: { delta: Bytes }; response: { refusal: { code: string; message: string } | null } }
}

export type ExchangeName = keyof Exchanges
export type Request<Name extends ExchangeName = ExchangeName> = {
  [N in Name]: { type: N } & Exchanges[N]['request']
}[Name]
export type Response<Name extends ExchangeName = ExchangeName> = Exchanges[Name]['response']

/** `unsupported`: the peer serves no requests. `stalled`: no whole answer came in time. */
export type RequestFailure = 'unsupported' | 'stalled' | 'malformed'
