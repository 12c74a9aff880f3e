import type { Libp2p } from '@libp2p/interface'
import { messageOf, Refusal } from '../core/refusal.ts'
import { parseAddress, peerIdIn } from './address.ts'
import { dialAny } from './dial.ts'
import { Frames } from './frames.ts'
import type { Gate } from './gate.ts'
import { bestTo } from './liveness.ts'
import { openStream, STREAM_OPTIONS } from './requests.ts'

/** Framed conversations, for the logs that run beside the chain. */
export class Streams {
  readonly #host: Libp2p
  readonly #gate: Gate

  constructor(host: Libp2p, gate: Gate) {
    this.#gate = gate
    this.#host = host
  }

  get addresses(): string[] {
    return this.#host.getMultiaddrs().map(String)
  }

  /** libp2p aborts the stream if `converse` throws. */
  async serve(
    protocol: string,
    maxBytes: number,
    converse: (frames: Frames) => Promise<void>,
  ): Promise<void> {
    await this.#host.handle(
      protocol,
      (stream, connection) => converse(new Frames(stream, connection, maxBytes)),
      STREAM_OPTIONS,
    )
  }

  async open(address: string, protocol: string, maxBytes: number): Promise<Frames> {
    const target = parseAddress(address)
    try {
      const connection =
        bestTo(this.#host, peerIdIn(target) ?? '') ?? (await dialAny(this.#host, this.#gate, [target]))
      return new Frames(await openStream(connection, protocol), connection, maxBytes)
    } catch (cause) {
      const isOther = (cause as Error).name === 'UnsupportedProtocolError'
      const problem = isOther ? `does not speak ${protocol}` : `cannot be reached (${messageOf(cause)})`
      throw new Refusal('NODE_UNREACHABLE', `the peer at ${address} ${problem}; check its address`, { cause })
    }
  }
}
