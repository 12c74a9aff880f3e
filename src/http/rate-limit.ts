import { RecentMap } from '../core/recent-map.ts'
import { TokenBucket } from '../core/token-bucket.ts'

const BURST_SECONDS = 5
const MAX_CALLERS = 4096

export const isLoopback = (address: string): boolean => /^(::1$|(::ffff:)?127\.)/.test(address)

/** So many requests a second from each caller, with a burst of five seconds' worth. */
export class RateLimit {
  readonly perSecond: number
  readonly #buckets = new RecentMap<string, TokenBucket>(MAX_CALLERS)

  constructor(perSecond: number) {
    this.perSecond = perSecond
  }

  allows(caller: string): boolean {
    const { perSecond } = this
    if (perSecond === Infinity) return true
    const bucket =
      this.#buckets.get(caller) ?? new TokenBucket({ perSecond, burst: BURST_SECONDS * perSecond })
    this.#buckets.set(caller, bucket)
    if (bucket.waitMs(Date.now()) > 0) return false
    bucket.spend(1, Date.now())
    return true
  }
}
