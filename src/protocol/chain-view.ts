import type { Bytes } from '../core/bytes.ts'
import type { EpochSummary } from './proved-epoch.ts'

/** An epoch of the chain that a peer holds. */
export interface ChainEntry extends EpochSummary {
  /** The chain's work up to here. Only differences mean anything: a chain begun by snapshot counts from it. */
  totalWork: bigint
  /** When this peer took the epoch, from which finality is counted (J11). */
  heldSinceMs: number
}

/** A held chain: every epoch from `oldest` to the head. */
export interface ChainView {
  readonly head: ChainEntry | null
  readonly oldest: number
  entry(epoch: number): ChainEntry | undefined
}

/** How far a write has come (J11). */
export const WRITE_STATUSES = ['pending', 'included', 'settled', 'final', 'dropped'] as const
export type WriteStatus = (typeof WRITE_STATUSES)[number]

/** The key after which a snapshot starts. Its tag is 0, so it is never present. */
export const BEFORE_ALL_KEYS: Bytes = new Uint8Array(32)
