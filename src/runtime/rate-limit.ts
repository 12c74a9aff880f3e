import { RecentMap } from './recent-map.ts'
import { type Rate, TokenBucket } from './token-bucket.ts'

/** Beyond this many callers, the one that was heard from longest ago is forgotten, and starts afresh. */
const MAX_CALLERS = 4096
const BURST_SECONDS = 5

/** A token bucket for each caller, which is a peer's id or a client's address. */
export class RateLimit {
  readonly rate: Rate
  readonly #buckets = new RecentMap<string, TokenBucket>(MAX_CALLERS)

  constructor({ perSecond, burst = BURST_SECONDS * perSecond }: { perSecond: number; burst?: number }) {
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
    if (bucket.waitMs(Date.now()) > 0) return false
    bucket.spend(1, Date.now())
    return true
  }
}
