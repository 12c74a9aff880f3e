export interface Rate {
  burst: number
  perSecond: number
}

/** A rate limit that may be overdrawn, for work whose cost is known only afterwards. */
export class TokenBucket {
  readonly #rate: Rate
  #tokens: number
  #atMs = 0

  constructor(rate: Rate) {
    this.#rate = rate
    this.#tokens = rate.burst
  }

  /** Takes `cost` tokens, and says whether they were there to take. */
  spend(cost: number, nowMs: number): boolean {
    const earned = (Math.max(0, nowMs - this.#atMs) * this.#rate.perSecond) / 1000
    this.#tokens = Math.min(this.#rate.burst, this.#tokens + earned) - cost
    this.#atMs = nowMs
    return this.#tokens >= 0
  }

  /** How long until any overdraft is paid off. */
  waitMs(nowMs: number): number {
    return this.spend(0, nowMs) ? 0 : Math.ceil((-this.#tokens * 1000) / this.#rate.perSecond)
  }
}
