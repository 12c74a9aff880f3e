import type { Bytes } from '../core/bytes.ts'
import type { RawOp } from './op.ts'

/** One delta that was mined for a write. */
export interface Attempt {
  epoch: number
  /** The transcript that it was mined on. A write has at most one attempt on each. */
  parent: Bytes
  deltaId: Bytes
}

/** A user's ops in the outbox, as they are stored. */
export interface Write {
  id: string
  createdMs: number
  ops: RawOp[]
  surplus: number
  /** The nonces that it may try, and those that it has. */
  maxWork: number
  spentWork: number
  attempts: Attempt[]
  /** The last attempt's bytes, to offer again after a restart. */
  lastDelta: Bytes | null
  /** Why the outbox gave up. */
  dropReason: string | null
  /** Set in a restored store. From this epoch on, the original may have made attempts that this record lacks. */
  unsureFrom?: number
}

export function newWrite(order: Pick<Write, 'id' | 'createdMs' | 'ops' | 'surplus' | 'maxWork'>): Write {
  return { ...order, spentWork: 0, attempts: [], lastDelta: null, dropReason: null }
}
