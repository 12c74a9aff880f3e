import { type Bytes, equal } from '../../core/bytes.ts'
import { sha256 } from '../../core/hash.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import { sleep } from '../../runtime/sleep.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { blocksProtocol } from '../names.ts'
import type { Neighbours } from '../neighbours.ts'
import {
  type BlockAnswer,
  type BlockQuestion,
  decodeBlockAnswer,
  encodeBlockQuestion,
  MAX_BLOCK_BYTES,
  MAX_HOPS,
  MAX_PENDING_MS,
} from './messages.ts'

const MAX_PROVIDERS = 4
/** A provider is asked for more blocks at once while each comes within `quickMs`, and for fewer when they take twice that. */
const WINDOW = { most: 8, quickMs: 1000 }
/** An idle provider is asked for a block too, once another has had it this long and twice the idle one's usual time. */
const HEDGE_MS = 500
/** A search goes a hop further after this long. A peer that passes a probe on answers within this long for each hop. */
const HOP_MS = 1500
/** While blocks are slow, a better provider is looked for after these waits, which double. */
const SEARCH_GAP_MS = { first: 1000, most: 30_000 }
const LOOK_MS = 100

export interface FindOptions {
  signal?: AbortSignal | undefined
  /** These are for a node that asks on another's behalf: how far to ask, whom not to, and whether it may ask everyone. */
  hops?: number
  except?: string
  maySearch?(): boolean
}

/** A peer, at a distance at which it says that it has the file. */
interface Provider {
  name: string
  peer: string
  hops: number
  window: number
  /** When each block that it owes was asked for. */
  askedMs: number[]
  blockMs: number
}

interface Want extends FindOptions {
  hash: Bytes
  tried: Set<string>
  asking: number
  askedMs: number
  /** A search has found nobody new. */
  isHopeless: boolean
  over: AbortController
  resolve(block: Bytes | null): void
}

const nameOf = (peer: string, hops: number): string => `${hops}/${peer}`

const slownessOf = ({ blockMs, askedMs }: Provider): number =>
  Math.max(blockMs, steadyMs() - (askedMs[0] ?? Infinity))

/**
 * Gets one file's blocks from peers, and checks each. Providers take blocks as fast as they deliver them, and a quick
 * one takes over what a slow one owes. So a peer that lies, stalls or trickles cannot hold the file up for long.
 */
export class BlockFinder {
  readonly #neighbours: Neighbours
  readonly #root: Bytes
  readonly #providers = new Map<string, Provider>()
  /** Peers that were replaced or have failed. They are tried again only when a search finds nobody else. */
  readonly #dropped = new RecentMap<string, true>(1024)
  readonly #wants = new Set<Want>()
  #search = { isRunning: false, nextMs: 0, gapMs: SEARCH_GAP_MS.first }
  #timer: ReturnType<typeof setTimeout> | undefined

  constructor(neighbours: Neighbours, root: Bytes) {
    this.#neighbours = neighbours
    this.#root = root
  }

  get hasProviders(): boolean {
    return this.#providers.size > 0
  }

  /** Null if nobody supplies it. */
  async get(hash: Bytes, options: FindOptions = {}): Promise<Bytes | null> {
    const { signal } = options
    signal?.throwIfAborted()
    const { promise, resolve } = Promise.withResolvers<Bytes | null>()
    const [tried, over] = [new Set<string>(), new AbortController()]
    const want: Want = { ...options, hash, tried, asking: 0, askedMs: 0, isHopeless: false, over, resolve }
    const giveUp = (): void => this.#settle(want, null)
    signal?.addEventListener('abort', giveUp)
    this.#wants.add(want)
    this.#assign()
    const block = await promise
    signal?.removeEventListener('abort', giveUp)
    signal?.throwIfAborted()
    return block
  }

  /** Whether any peer says that it can supply the block. */
  has(hash: Bytes, { hops = MAX_HOPS, except }: FindOptions): Promise<boolean> {
    const peers = this.#neighbours.peers().filter((peer) => peer !== except)
    return this.#probe(hash, hops, peers, AbortSignal.timeout((hops + 1) * HOP_MS))
  }

  #settle(want: Want, block: Bytes | null): void {
    this.#wants.delete(want)
    if (want.asking > 0 || this.#search.isRunning) want.over.abort()
    want.resolve(block)
    if (this.#wants.size === 0) clearTimeout(this.#timer)
  }

  async #send(
    peer: string,
    asked: Omit<BlockQuestion, 'root'>,
    signal: AbortSignal,
  ): Promise<BlockAnswer | null> {
    const answer = await this.#neighbours.ask(peer, {
      protocol: blocksProtocol(this.#neighbours.network),
      bytes: encodeBlockQuestion({ ...asked, root: this.#root }),
      maxAnswerBytes: 1 + (asked.isProbe ? 0 : MAX_BLOCK_BYTES),
      signal,
    })
    return typeof answer === 'string' ? null : decodeBlockAnswer(answer)
  }

  #drop({ name, peer }: Provider): void {
    this.#providers.delete(name)
    this.#dropped.set(peer, true)
  }

  /** Settles at the first yes, which takes the slowest provider's place if it must. Later ones get only free places. */
  #probe(hash: Bytes, hops: number, peers: string[], signal: AbortSignal): Promise<boolean> {
    const { promise, resolve } = Promise.withResolvers<boolean>()
    let isFirst = true
    const probes = peers.map(async (peer) => {
      if ((await this.#send(peer, { isProbe: true, hops, hash }, AbortSignal.any([signal])))?.state !== 'has')
        return
      const name = nameOf(peer, hops)
      if (!this.#providers.has(name)) {
        const slowest = [...this.#providers.values()].sort((a, b) => slownessOf(b) - slownessOf(a))[0]
        if (isFirst && this.#providers.size >= MAX_PROVIDERS) this.#drop(slowest!)
        if (this.#providers.size < MAX_PROVIDERS)
          this.#providers.set(name, { name, peer, hops, window: 1, askedMs: [], blockMs: 0 })
      }
      isFirst = false
      resolve(true)
      this.#assign()
    })
    void Promise.all(probes).then(() => resolve(false))
    return promise
  }

  /** Asks nearer peers first, so that others relay a file only if they must. */
  async #searchFor(want: Want): Promise<void> {
    const isStuck = want.asking === 0
    const rings: Promise<boolean>[] = []
    let isFound = false
    this.#search.isRunning = true
    for (let hops = 0; hops <= (want.hops ?? MAX_HOPS) && !isFound && this.#wants.has(want); hops++) {
      const known = new Set([want.except, ...[...this.#providers.values()].map(({ peer }) => peer)])
      const isNew = (peer: string): boolean =>
        isStuck
          ? peer !== want.except && !want.tried.has(nameOf(peer, hops))
          : !known.has(peer) && !this.#dropped.has(peer)
      const ring = this.#probe(want.hash, hops, this.#neighbours.peers().filter(isNew), want.over.signal)
      rings.push(ring.then((isYes) => (isFound ||= isYes)))
      const waited = new AbortController()
      await Promise.race([rings.at(-1), sleep(HOP_MS, waited.signal).catch(() => undefined)])
      waited.abort()
    }
    if (!isFound)
      await Promise.any(rings.map((ring) => ring.then((isYes) => isYes || Promise.reject()))).catch(
        () => undefined,
      )
    want.isHopeless = isStuck && !isFound
    // Otherwise a peer that has outrun the others once could then hold up every block.
    if (!isFound && this.#wants.has(want)) this.#dropped.clear()
    const gapMs = isStuck ? this.#search.gapMs : Math.min(SEARCH_GAP_MS.most, 2 * this.#search.gapMs)
    this.#search = { isRunning: false, nextMs: steadyMs() + gapMs, gapMs }
    this.#assign()
  }

  async #fetch(want: Want, provider: Provider): Promise<void> {
    const { name, peer, hops } = provider
    const [{ hash, over }, sinceMs] = [want, steadyMs()]
    want.tried.add(name)
    want.asking++
    want.askedMs = sinceMs
    provider.askedMs.push(sinceMs)
    let answer = await this.#send(peer, { isProbe: false, hops, hash }, over.signal)
    while (answer?.state === 'pending' && steadyMs() < sinceMs + MAX_PENDING_MS) {
      await sleep(LOOK_MS)
      answer = await this.#send(peer, { isProbe: false, hops, hash }, over.signal)
    }
    want.asking--
    provider.askedMs.splice(provider.askedMs.indexOf(sinceMs), 1)
    const tookMs = steadyMs() - sinceMs
    provider.blockMs = provider.blockMs ? (provider.blockMs + tookMs) / 2 : tookMs
    const isTrue = answer?.state === 'has' && equal(sha256(answer.block), hash)
    if (answer?.state === 'has' && !isTrue) this.#neighbours.onLie(peer, 'it sent a false block')
    if (isTrue) {
      if (tookMs < WINDOW.quickMs) provider.window = Math.min(WINDOW.most, provider.window + 1)
      if (tookMs > 2 * WINDOW.quickMs) provider.window = Math.ceil(provider.window / 2)
      this.#settle(want, answer!.block)
    } else if (!want.signal?.aborted) this.#drop(provider) // It failed, or another has outrun it.
    this.#assign()
  }

  #assign(): void {
    const nowMs = steadyMs()
    const quickestFirst = [...this.#providers.values()].sort((a, b) => slownessOf(a) - slownessOf(b))
    for (const want of this.#wants) {
      const { hops = MAX_HOPS, except, tried, asking } = want
      const untried = quickestFirst.filter(
        (each) => each.hops <= hops && each.peer !== except && !tried.has(each.name),
      )
      const waitedMs = asking > 0 ? nowMs - want.askedMs : Infinity
      const free = untried.find(
        ({ askedMs, window, blockMs }) =>
          askedMs.length < window && waitedMs >= Math.max(HEDGE_MS, 2 * blockMs),
      )
      const isStuck = asking === 0 && untried.length === 0
      const isSlow = asking > 0 && waitedMs > WINDOW.quickMs && nowMs >= this.#search.nextMs
      if (free) void this.#fetch(want, free)
      else if (isStuck && want.isHopeless) this.#settle(want, null)
      else if ((isStuck || isSlow) && !this.#search.isRunning) {
        if (want.maySearch?.() ?? true) void this.#searchFor(want)
        else if (isStuck) this.#settle(want, null)
      }
    }
    clearTimeout(this.#timer)
    if (this.#wants.size > 0) this.#timer = setTimeout(() => this.#assign(), LOOK_MS)
  }
}
