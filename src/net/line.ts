import type { Connection, MultiaddrConnection, Stream } from '@libp2p/interface'
import type { Bytes } from '../core/bytes.ts'
import { sleep } from '../runtime/sleep.ts'
import { steadyMs } from '../runtime/steady-clock.ts'

/** A message up to this size is sent at once. Larger ones are bulk, and leave in batches. */
const SMALL_BYTES = 8 * 1024
const BATCH_BYTES = { least: 8 * 1024, first: 16 * 1024, most: 2 ** 21 }
/** A batch is sized to add this much to the line's delay. Two are under way at a time. */
const BATCH_MS = 200
/** After this long with no bulk, the line's speed is found anew. */
const IDLE_MS = 10_000
const LOOK_MS = 100
/** A line that delivers next to nothing for this long has no backlog to wait for. On a full link, TCP can rest for seconds. */
const QUIET = { ms: 8000, bytes: 4096 }

/** Private fields of a connection. So package.json pins libp2p's version, and the tests of slow links hold them. */
export interface Innards {
  maConn: MultiaddrConnection
  muxer: { ping(): Promise<number> }
}

interface Bulk {
  stream: Stream
  rest: Bytes
  onSent(bytes: number): void
  done(): void
}

const LINES = new WeakMap<Connection, Line>()

/**
 * A connection as one queue each way, which is what it is on a slow link: a ping, a question or a gossiped message
 * waits behind all that was sent before it. The muxer's own ping is the measure here, since its answer shows that
 * everything before it has arrived.
 */
export class Line {
  /** Counted before decryption, so that half of a large frame counts too. */
  receivedBytes = 0
  /** The quickest round trip so far. */
  leastTripMs = Infinity
  readonly #connection: Connection
  #bulks: Bulk[] = []
  #batchBytes = BATCH_BYTES.first
  /** Null while bulk is being sent. */
  #idleSinceMs: number | null = 0
  #ping: PromiseWithResolvers<number> | undefined
  #pongs = 0

  private constructor(connection: Connection) {
    const { maConn } = connection as unknown as Innards
    this.#connection = connection
    maConn.addEventListener('message', ({ data }) => {
      this.receivedBytes += data.byteLength
    })
    connection.addEventListener('close', () => this.#ping?.resolve(Infinity))
  }

  static of(connection: Connection): Line {
    if (!LINES.has(connection)) LINES.set(connection, new Line(connection))
    return LINES.get(connection)!
  }

  get #isOpen(): boolean {
    return this.#connection.status === 'open'
  }

  /** The round trip's time, or Infinity once the connection has closed. A ping that is under way serves again. */
  ping(): Promise<number> {
    if (!this.#isOpen) return Promise.resolve(Infinity)
    if (this.#ping) return this.#ping.promise
    const [ping, sinceMs] = [Promise.withResolvers<number>(), steadyMs()]
    this.#ping = ping
    ;(this.#connection as unknown as Innards).muxer.ping().then(
      () => {
        const tripMs = steadyMs() - sinceMs
        this.#ping = undefined
        this.#pongs++
        this.leastTripMs = Math.min(this.leastTripMs, tripMs)
        ping.resolve(tripMs)
      },
      () => ping.resolve(Infinity),
    )
    return ping.promise
  }

  /** Waits until all that the peer has sent so far is here, or the line falls quiet. */
  async backlog(signal: AbortSignal): Promise<void> {
    const wanted = this.#pongs + (this.#ping ? 2 : 1)
    let mark = { atMs: steadyMs(), bytes: this.receivedBytes }
    while (this.#pongs < wanted && this.#isOpen && !signal.aborted) {
      void this.ping()
      await sleep(LOOK_MS)
      if (steadyMs() < mark.atMs + QUIET.ms) continue
      if (this.receivedBytes - mark.bytes < QUIET.bytes) return
      mark = { atMs: steadyMs(), bytes: this.receivedBytes }
    }
  }

  /** Settles once the stream has been handed the whole message, or has failed. A stream's messages keep their order. */
  async send(
    stream: Stream,
    message: Bytes,
    onSent: (bytes: number) => void = () => undefined,
  ): Promise<void> {
    const isSmall = message.length <= SMALL_BYTES && !this.#bulks.some((bulk) => bulk.stream === stream)
    const { promise, resolve } = Promise.withResolvers<void>()
    const bulk = { stream, rest: message, onSent, done: resolve }
    if (isSmall) return void handOver(bulk, SMALL_BYTES)
    this.#bulks.push(bulk)
    const giveUp = (): void => {
      this.#bulks = this.#bulks.filter((other) => other !== bulk)
      resolve()
    }
    stream.addEventListener('close', giveUp)
    if (this.#idleSinceMs !== null) void this.#pump(this.#idleSinceMs)
    await promise
    stream.removeEventListener('close', giveUp)
  }

  /** Streams share a batch equally, so that none of them seems stalled. Returns whether it was full. */
  #sendBatch(): boolean {
    let left = this.#batchBytes
    while (left > 0 && this.#bulks.length > 0) {
      const firsts = new Map(this.#bulks.toReversed().map((bulk) => [bulk.stream, bulk]))
      const share = Math.ceil(left / firsts.size)
      for (const bulk of firsts.values()) left -= handOver(bulk, share)
      this.#bulks = this.#bulks.filter(({ rest }) => rest.length > 0)
    }
    return left <= 0
  }

  /** One batch travels while we wait to hear of the one before, so the link is never idle and never far behind. */
  async #pump(idleSinceMs: number): Promise<void> {
    if (steadyMs() - idleSinceMs > IDLE_MS) this.#batchBytes = BATCH_BYTES.first
    this.#idleSinceMs = null
    let earlier: { arrived: Promise<number>; wasFull: boolean } | undefined
    while (this.#bulks.length > 0) {
      const wasFull = this.#sendBatch()
      const arrived = earlier?.arrived ?? this.#ping?.promise
      if (arrived) this.#resize(await arrived, earlier?.wasFull ?? false)
      earlier = { arrived: this.ping(), wasFull }
    }
    this.#idleSinceMs = steadyMs()
  }

  #resize(tripMs: number, wasFull: boolean): void {
    if (tripMs === Infinity) return
    const factor = Math.max(0.5, Math.min(wasFull ? 2 : 1, (this.leastTripMs + BATCH_MS) / tripMs))
    this.#batchBytes = Math.round(
      Math.max(BATCH_BYTES.least, Math.min(BATCH_BYTES.most, this.#batchBytes * factor)),
    )
  }
}

/** Gives a stream the next bytes of a message, and returns how many. All the rest counts as given if the stream has failed. */
function handOver(bulk: Bulk, most: number): number {
  const piece = bulk.rest.subarray(0, most)
  try {
    bulk.stream.send(piece)
    bulk.rest = bulk.rest.subarray(piece.length)
    bulk.onSent(piece.length)
  } catch (error) {
    bulk.rest = bulk.rest.subarray(0, 0)
    bulk.stream.abort(error as Error)
  }
  if (bulk.rest.length === 0) bulk.done()
  return piece.length
}
