import type { Bytes } from '../core/bytes.ts'
import { sleep } from '../core/sleep.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import type { Anchor, OpenEpoch } from '../protocol/epoch.ts'
import type { Meta } from '../protocol/meta.ts'

export interface CallOptions {
  signal?: AbortSignal
}

/** Where a chain stands, as a writer needs it. */
export interface Position {
  open: OpenEpoch
  isSynced: boolean
  /** Parents for a new delta. */
  tips: Bytes[]
  epochMs: number
  /** Until the open epoch's checkpoint is due. */
  dueInMs: number
}

/** Values that a proof has shown under a root. */
export interface ProvedState {
  /** Null before the first checkpoint. */
  epoch: number | null
  root: Bytes
  values: (Bytes | null)[]
  proof: Bytes
}

/** What a client needs of the network: a node's HTTP API, or a light client's own view of the chain. */
export interface Source {
  position(options: CallOptions): Promise<Position>
  /** `keys` is strictly ascending, and at most MAX_PROOF_KEYS long. */
  prove(keys: Bytes[], epoch: number | undefined, options: CallOptions): Promise<ProvedState>
  summary(epoch: number, options: CallOptions): Promise<Anchor & Pick<Meta, 'counts' | 'kthZ'>>
  /** Unchecked bytes that are said to have this hash. */
  original(hash: Bytes, options: CallOptions): Promise<Bytes | null>
  /** Throws the node's refusal. */
  submit(delta: Bytes, options: CallOptions): Promise<void>
  /** How far a delta has come that the chain was proved to include. */
  statusOf(epoch: number, deltaId: Bytes, options: CallOptions): Promise<WriteStatus>
}

/** Waits a twentieth of an epoch, within bounds. */
export function pause(epochMs: number, signal?: AbortSignal): Promise<void> {
  return sleep(Math.min(500, Math.max(20, epochMs / 20)), signal)
}
