import { RecentMap } from './recent-map.ts'
import { steadyMs } from './steady-clock.ts'
import { type Rate, TokenBucket } from './token-bucket.ts'

interface Limit {
  perSecond: number
  /** The default is five seconds' worth. */
  burst?: number
  /** Beyond this many callers, the one that was heard from longest ago is forgotten, and starts afresh. */
  maxCallers?: number
}

/** A token bucket for each caller, which is a peer's id or a client's address. */
export class RateLimit {
  readonly rate: Rate
  readonly #buckets: RecentMap<string, TokenBucket>

  constructor({ perSecond, burst = 5 * perSecond, maxCallers = 4096 }: Limit) {
    this.#buckets = new RecentMap(maxCallers)
    this.rate = { perSecond, burst }
  }

  bucketOf(caller: string): TokenBucket {
    const bucket = this.#buckets.get(caller) ?? new TokenBucket(this.rate)
    this.#buckets.set(caller, bucket)
    return bucket
  }

  /** Counts one request, unless the caller is over its rate. A refused request costs the caller nothing. */
  admit(caller: string): boolean {
    if (this.rate.perSecond === Infinity) return true
    const bucket = this.bucketOf(caller)
    if (bucket.waitMs(steadyMs()) > 0) return false
    bucket.spend(1, steadyMs())
    return true
  }
}
