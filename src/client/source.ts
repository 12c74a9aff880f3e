import type { Bytes } from '../core/bytes.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import type { Delta } from '../protocol/delta.ts'
import type { Anchor, OpenEpoch } from '../protocol/epoch.ts'
import type { PageQuery } from '../protocol/history.ts'
import type { Meta } from '../protocol/meta.ts'
import type { ProvedState } from '../protocol/multiproof.ts'
import { sleep } from '../runtime/sleep.ts'

export interface CallOptions {
  signal?: AbortSignal
}

/** `open`: no notaries serve. `stalled`: they do, and their certificates have stopped coming. */
type Finality = 'open' | 'live' | 'stalled'

/** Where a chain stands, as a writer needs it. */
export interface Position {
  open: OpenEpoch
  takesWrites: boolean
  /** The node's own word on what holds writes up. */
  problem?: string
  /** Parents for a new delta. */
  tips: Bytes[]
  epochMs: number
  /** Until the open epoch's checkpoint is due. */
  dueInMs: number
  finality: Finality
  /** The last epoch that a reorganisation is unlikely to reach. */
  settledEpoch: number | null
}

export type Head = Pick<Anchor, 'epoch' | 'root' | 'transcript'>

/** Deltas that are proved to be included, in the chain's order. */
export interface Page {
  deltas: Delta[]
  /** The last epoch that it covers, in the direction of its query. */
  reach: number
  /** Ops before this epoch may be missing, since whoever answered has pruned them or never had them. */
  oldest: number
}

/** `root` names the file that the blocks belong to, so that whoever has one is asked for the rest. */
export type BlockSource = (root: Bytes) => (hash: Bytes, options: CallOptions) => Promise<Bytes | null>

/** A certified epoch. The notes are the handovers that lead to its certificate, and then that. */
export interface Certified {
  epoch: number
  root: Bytes
  notes: string[]
}

export interface SourceOptions extends CallOptions {
  /** The answer is for mining alone, so it need not wait until every peer has had its say on the head. */
  isTentative?: boolean
}

/** What a client needs of the network: a node's HTTP API, or a light client's own view of the chain. */
export interface Source {
  position(options: SourceOptions): Promise<Position>
  /** `keys` is strictly ascending, and at most MAX_PROOF_KEYS long. */
  prove(keys: Bytes[], epoch: number | undefined, options: SourceOptions): Promise<ProvedState>
  summary(epoch: number, options: SourceOptions): Promise<Anchor & Pick<Meta, 'counts' | 'kthZ'>>
  /** Unlike the position, it needs no fresh head. */
  finality(options: CallOptions): Promise<Finality>
  /** The first certificate that covers an epoch, or null if there is none. */
  certified(epoch: number, options: CallOptions): Promise<Certified | null>
  /** Unchecked bytes that are said to have this hash. */
  original(hash: Bytes, options: CallOptions): Promise<Bytes | null>
  /** Null if the chain no longer passes through `head`, or its state there is gone. */
  history(query: PageQuery, head: Head, options: CallOptions): Promise<Page | null>
  /** Unchecked bytes that are said to be the delta with this id. */
  delta(id: Bytes, options: CallOptions): Promise<Bytes | null>
  /** Each block is checked against its SHA-256. It is null if nobody supplies it. */
  blocks: BlockSource
  /** Throws the node's refusal. */
  submit(delta: Bytes, options: CallOptions): Promise<void>
  /** How far a delta has come that the chain was proved to include. */
  statusOf(epoch: number, deltaId: Bytes, options: CallOptions): Promise<WriteStatus>
}

/** Waits a twentieth of an epoch, within bounds. */
export function pause(epochMs: number, signal?: AbortSignal): Promise<void> {
  return sleep(Math.min(500, Math.max(20, epochMs / 20)), signal)
}
