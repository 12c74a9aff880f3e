import { once } from 'node:events'
import type { ServerResponse } from 'node:http'
import type { FastifyReply } from 'fastify'
import { Shares } from './places.ts'
import type { Caller } from './proxies.ts'
import { HttpRefusal } from './route.ts'

const MAX_STREAMS = 64
/** A reader that falls this far behind what it is sent unasked is cut off. */
const MAX_BACKLOG_BYTES = 2 ** 20
const KEEP_ALIVE_MS = 15_000

export function eventFrame(name: string, data: unknown, id?: string): string {
  return `event: ${name}\n${id ? `id: ${id}\n` : ''}data: ${JSON.stringify(data)}\n\n`
}

/** One route's streams of server-sent events. */
export class EventStreams {
  readonly #open = new Set<ServerResponse>()
  readonly #shares = new Shares(MAX_STREAMS)

  get isEmpty(): boolean {
    return this.#open.size === 0
  }

  /** Takes a place until the request ends, or refuses. Null if the reader has left, and so would never give it back. */
  admit(caller: Caller, reply: FastifyReply): AbortSignal | null {
    const stream = reply.raw
    if (stream.destroyed) {
      reply.hijack()
      return null
    }
    if (this.#open.size >= MAX_STREAMS)
      throw new HttpRefusal(503, 'TOO_MANY_STREAMS', `${MAX_STREAMS} event streams are open; close one`)
    if (!this.#shares.take(caller, stream))
      throw new HttpRefusal(
        429,
        'TOO_MANY_STREAMS',
        `one client may have ${this.#shares.each} event streams; close one`,
      )
    const left = new AbortController()
    this.#open.add(stream)
    stream.on('close', () => {
      this.#open.delete(stream)
      left.abort()
    })
    return left.signal
  }

  /** Takes over the reply of an admitted request. */
  begin(reply: FastifyReply, first = ':\n\n'): void {
    const stream = reply.hijack().raw
    // Without the second header, nginx holds events back until they fill a buffer.
    stream.writeHead(200, { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' })
    stream.write(first)
    const keepAlive = setInterval(() => push(stream, ':\n\n'), KEEP_ALIVE_MS).unref()
    if (stream.destroyed) clearInterval(keepAlive)
    stream.on('close', () => clearInterval(keepAlive))
  }

  sendAll(text: string): void {
    for (const stream of this.#open) push(stream, text)
  }
}

function push(stream: ServerResponse, text: string): void {
  if (stream.writableLength > MAX_BACKLOG_BYTES) stream.destroy()
  else stream.write(text)
}

/** For a stream that goes at its reader's pace. */
export async function sendInTurn({ raw }: FastifyReply, text: string, left: AbortSignal): Promise<void> {
  if (!raw.write(text)) await once(raw, 'drain', { signal: left })
}
