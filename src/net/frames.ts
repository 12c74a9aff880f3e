import type { Connection, Stream } from '@libp2p/interface'
import { u32le } from '../core/binary.ts'
import { type Bytes, concat, copy, NO_BYTES, toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { Deadline } from './deadline.ts'
import { Line } from './line.ts'

const HEADER_BYTES = 4

/**
 * Messages on a stream, each after its length in four big-endian bytes. libp2p's own `lpStream` reads on however
 * slowly its messages are taken; this pauses the stream, and so the sender.
 */
export class Frames {
  /** The other side's peer id. */
  readonly peer: string
  /** Its public key in hex, which Noise has proved. */
  readonly peerKey: string
  readonly #stream: Stream
  readonly #line: Line
  readonly #maxBytes: number
  #deadline: Deadline | undefined
  #writing: Promise<void> | undefined
  #buffer = NO_BYTES
  #start = 0
  #end = 0
  #isResuming = false
  #wake = (): void => undefined
  #unsent: (() => void)[] = []

  constructor(stream: Stream, connection: Connection, maxBytes: number) {
    const peer = connection.remotePeer
    this.#line = Line.of(connection)
    this.peer = peer.toString()
    this.peerKey = toHex(peer.publicKey?.raw ?? NO_BYTES)
    this.#stream = stream
    this.#maxBytes = maxBytes
    stream.addEventListener('message', ({ data }) => this.#receive(data.subarray()))
    for (const name of ['end', 'close'] as const) stream.addEventListener(name, () => this.#wake())
    for (const name of ['idle', 'close'] as const)
      stream.addEventListener(name, () => {
        for (const sent of this.#unsent.splice(0)) sent()
      })
  }

  #receive(bytes: Bytes): void {
    this.#deadline?.allow(bytes.length)
    if (this.#end + bytes.length > this.#buffer.length) {
      const held = this.#buffer.subarray(this.#start, this.#end)
      this.#buffer = new Uint8Array(2 * held.length + bytes.length)
      this.#buffer.set(held)
      ;[this.#start, this.#end] = [0, held.length]
    }
    this.#buffer.set(bytes, this.#end)
    this.#end += bytes.length
    if (!this.#isResuming) this.#regulate()
  }

  /** libp2p hands over its buffer before it tells the muxer to resume, which would undo a pause made meanwhile. */
  #resume(): void {
    this.#isResuming = true
    this.#stream.resume()
    this.#isResuming = false
    this.#regulate()
  }

  #regulate(): void {
    const length = this.#nextLength()
    if (length <= this.#maxBytes && !this.#holds(length)) return
    if (this.#stream.readStatus === 'readable') this.#stream.pause()
    this.#wake()
  }

  #holds(length: number): boolean {
    return this.#end - this.#start >= HEADER_BYTES + length
  }

  #nextLength(): number {
    return this.#holds(0) ? new DataView(this.#buffer.buffer).getUint32(this.#start) : 0
  }

  /** Null once the stream has ended or failed. Past `timeoutMs` it is aborted, unless the message is still arriving. One read at a time. */
  async read(timeoutMs?: number): Promise<Bytes | null> {
    const deadline = timeoutMs === undefined ? undefined : new Deadline(this.#line, timeoutMs)
    this.#deadline = deadline
    deadline?.signal.addEventListener('abort', () => this.#deadline === deadline && this.abort())
    try {
      for (;;) {
        const length = this.#nextLength()
        if (length > this.#maxBytes)
          throw new Refusal('MESSAGE_MALFORMED', `the message is over ${this.#maxBytes} bytes`)
        if (this.#holds(length)) {
          this.#start += HEADER_BYTES + length
          return copy(this.#buffer.subarray(this.#start - length, this.#start))
        }
        const { readStatus, readableEnded, status } = this.#stream
        if (readableEnded || status === 'aborted' || status === 'reset') return null
        await new Promise<void>((resolve) => {
          this.#wake = resolve
          if (readStatus === 'paused') this.#resume()
        })
      }
    } finally {
      this.#deadline = undefined
      deadline?.end()
    }
  }

  /** Settles once the message has left, or cannot. */
  async write(message: Bytes): Promise<void> {
    if (this.#stream.writeStatus !== 'writable') return
    this.#writing = this.#line.send(this.#stream, concat(u32le(message.length).reverse(), message))
    await this.#writing
    if (this.#stream.writeBufferLength > 0) await new Promise<void>((sent) => this.#unsent.push(sent))
  }

  /** Says that nothing more will be written. */
  async close(): Promise<void> {
    await this.#writing
    await this.#stream.close().catch(() => this.abort())
  }

  abort(): void {
    this.#stream.abort(new Error('the stream was given up'))
  }
}
