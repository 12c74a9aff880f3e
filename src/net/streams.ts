import type { Libp2p } from '@libp2p/interface'
import { messageOf, Refusal } from '../core/refusal.ts'
import { parseAddress } from './address.ts'
import { Frames } from './frames.ts'

/** Streams of one protocol on one connection, each way. */
const MAX_STREAMS = 16
const DIAL_MS = 10_000

/** Framed conversations, for the logs that run beside the chain. */
export class Streams {
  readonly #host: Libp2p

  constructor(host: Libp2p) {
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
      (stream, { remotePeer }) => converse(new Frames(stream, remotePeer, maxBytes)),
      { maxInboundStreams: MAX_STREAMS, maxOutboundStreams: MAX_STREAMS },
    )
  }

  async open(address: string, protocol: string, maxBytes: number): Promise<Frames> {
    const target = parseAddress(address)
    try {
      const signal = AbortSignal.timeout(DIAL_MS)
      const connection = await this.#host.dial(target, { signal })
      const stream = await connection.newStream(protocol, { signal, maxOutboundStreams: MAX_STREAMS })
      return new Frames(stream, connection.remotePeer, maxBytes)
    } catch (cause) {
      const isOther = (cause as Error).name === 'UnsupportedProtocolError'
      const problem = isOther ? `does not speak ${protocol}` : `cannot be reached (${messageOf(cause)})`
      throw new Refusal('NODE_UNREACHABLE', `the peer at ${address} ${problem}; check its address`, { cause })
    }
  }
}
