/** The network file's clock: `epoch` opens at `opensAtMs`, and each lasts `epochMs`. It enters no hash. */
export interface Schedule {
  epoch: number
  opensAtMs: number
  epochMs: number
}

/** Deltas gather for this share of an epoch. Then builders publish, and rivals spread (J11). */
const GATHER_SHARE = 0.7

/** A head or a certificate is stale after five epochs, or three seconds if epochs are short. */
export const defaultMaxAgeMs = (epochMs: number): number => Math.max(3000, 5 * epochMs)

/** The epochs' clock. Its methods take and give a host's steady time, which is never set. */
export class Clock {
  readonly epochMs: number
  /** The date less the steady time. It changes when the machine's clock has been set. */
  shiftMs = 0
  readonly #startMs: number

  constructor({ epoch, opensAtMs, epochMs }: Schedule) {
    this.epochMs = epochMs
    this.#startMs = opensAtMs - epoch * epochMs
  }

  get #zeroMs(): number {
    return this.#startMs - this.shiftMs
  }

  /** The date at a steady time, for storing or for telling others. */
  timeAt(nowMs: number): number {
    return nowMs + this.shiftMs
  }

  opensAtMs(epoch: number): number {
    return this.#zeroMs + epoch * this.epochMs
  }

  /** When the epoch's checkpoint is due. */
  dueAtMs(epoch: number): number {
    return this.opensAtMs(epoch) + Math.round(this.epochMs * GATHER_SHARE)
  }

  /** The latest epoch that has opened. It is negative before the first. */
  epochAt(nowMs: number): number {
    return Math.floor((nowMs - this.#zeroMs) / this.epochMs)
  }

  /** The latest epoch whose checkpoint is due. */
  dueEpochAt(nowMs: number): number {
    const epoch = this.epochAt(nowMs)
    return nowMs >= this.dueAtMs(epoch) ? epoch : epoch - 1
  }
}

/** What a node must remember across a restart, of the times that it cannot vouch for. */
export interface Doubts {
  /** The date since which it has been out of touch with the network. */
  unvouchedSince?: number
  /** How far the wall clock has jumped from the time that it keeps. */
  jumpMs?: number
}
