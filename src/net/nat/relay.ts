// Serving as a relay, for peers that cannot be called directly.

import {
  type CircuitRelayService,
  circuitRelayServer,
  RELAY_V2_HOP_CODEC,
  RELAY_V2_STOP_CODEC,
} from '@libp2p/circuit-relay-v2'
import type { Connection, ConnectionGater, Libp2p, PeerId, Stream } from '@libp2p/interface'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { TokenBucket } from '../../runtime/token-bucket.ts'
import { scopeOf } from '../address.ts'
import { isPunched } from './punch.ts'

const MIB = 2 ** 20
/** Peers that can be called through us. A place is renewed within its hour. */
const PLACES = { most: 32, ttlMs: 3_600_000 }
/** A circuit is one relayed connection. One that reaches a limit is closed, and its peers dial again. */
const CIRCUITS = { most: 64, perCaller: 8, mostMs: 1_800_000, mostBytes: 256 * MIB, unsentBytes: MIB }
/** For all circuits together. */
const RATE = { burst: MIB, perSecond: MIB }
/** Streams that ask for a place or a circuit, or are one, on a connection. */
const MAX_HOP_STREAMS = 2 * CIRCUITS.perCaller

export const relayService = (): ReturnType<typeof circuitRelayServer> =>
  circuitRelayServer({
    maxInboundHopStreams: MAX_HOP_STREAMS,
    maxOutboundHopStreams: MAX_HOP_STREAMS,
    maxOutboundStopStreams: MAX_HOP_STREAMS,
    hopTimeout: 10_000,
    reservations: {
      maxReservations: PLACES.most,
      reservationTtl: PLACES.ttlMs,
      defaultDurationLimit: CIRCUITS.mostMs,
      defaultDataLimit: BigInt(CIRCUITS.mostBytes),
    },
  })

const hopsOn = (connections: Connection[]): number =>
  connections
    .flatMap(({ streams }) => streams)
    .filter(({ protocol, direction }) => protocol === RELAY_V2_HOP_CODEC && direction === 'inbound').length

/** A place is for a full peer that has called us from the internet, which shows that others can call us too. */
export function relayGater(host: () => Libp2p, isFullPeer: (peer: string) => boolean): ConnectionGater {
  const hasCalled = (peer: PeerId): boolean =>
    host()
      .getConnections(peer)
      .filter((connection) => connection.direct && !isPunched(connection))
      .some(({ direction, remoteAddr }) => direction === 'inbound' && scopeOf(remoteAddr) === 'public')
  return {
    denyInboundRelayReservation: (peer) => !isFullPeer(peer.toString()) || !hasCalled(peer),
    denyOutboundRelayedConnection: (caller) =>
      hopsOn(host().getConnections()) > CIRCUITS.most ||
      hopsOn(host().getConnections(caller)) > CIRCUITS.perCaller,
  }
}

/** libp2p's relay reads whatever comes, at any speed, and holds it without limit for a peer that does not read. */
function meter(stream: Stream, bucket: TokenBucket): void {
  const send = stream.send.bind(stream)
  // With no call to wait, the backlog gathers in the stream, which is aborted at its bound.
  stream.send = (data) => send(data) || true
  stream.maxWriteBufferLength = CIRCUITS.unsentBytes
  const resume = (): void => {
    try {
      if (stream.readStatus === 'paused') stream.resume()
    } catch (error) {
      // A stream that holds bytes stays paused when its connection closes, and then cannot ask for more.
      stream.abort(error as Error)
    }
  }
  const rest = (): void => {
    if (stream.readStatus !== 'readable') return
    stream.pause()
    setTimeout(resume, bucket.waitMs(steadyMs()))
  }
  stream.addEventListener('message', ({ data }) => {
    // Not at once: a pause is undone if it is made while the stream resumes.
    if (!bucket.spend(data.byteLength, steadyMs())) queueMicrotask(rest)
  })
}

export function boundRelay(host: Libp2p, relay: CircuitRelayService): void {
  const bucket = new TokenBucket(RATE)
  host.use((stream, connection, next) => {
    const relayed = stream.direction === 'inbound' ? RELAY_V2_HOP_CODEC : RELAY_V2_STOP_CODEC
    // Our listener would take the bytes that have come already, so it joins when the relay's own does.
    if (stream.protocol === relayed) {
      const listen = stream.addEventListener.bind(stream)
      stream.addEventListener = ((...given: Parameters<Stream['addEventListener']>) => {
        listen(...given)
        if (given[0] !== 'message') return
        stream.addEventListener = listen
        meter(stream, bucket)
      }) as Stream['addEventListener']
    }
    next(stream, connection)
  })
  // libp2p keeps a place for its whole hour, so peers that had left could hold them all.
  host.addEventListener('peer:disconnect', ({ detail: peer }) => {
    relay.reservations.get(peer)?.signal.clear()
    relay.reservations.delete(peer)
  })
}
