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

export class Clock {
  readonly epochMs: number
  readonly #zeroMs: number

  constructor({ epoch, opensAtMs, epochMs }: Schedule) {
    this.epochMs = epochMs
    this.#zeroMs = opensAtMs - epoch * epochMs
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
