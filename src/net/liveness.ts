// Which connections are alive. libp2p's own monitor gives up after one late ping, which any busy link has.

import type { Connection, Libp2p, PeerId } from '@libp2p/interface'
import { sleep } from '../runtime/sleep.ts'
import { Line } from './line.ts'

/** A connection is pinged after one period in which no byte came, and is dead after this many. */
const SILENCE = { periodMs: 5000, most: 3 }
/** A connection that is in doubt gets this long for any byte, and three of its round trips. */
const DOUBT_MS = { replaced: 300, moved: 2000 }
/** Two peers may dial each other at once, and each call the other again for AutoNAT. */
const MAX_PER_PEER = 4

function openTo(host: Libp2p, peer: PeerId | string): Connection[] {
  const id = typeof peer === 'string' ? host.getPeers().find((each) => each.toString() === peer) : peer
  return id ? host.getConnections(id).filter(({ status }) => status === 'open') : []
}

/** The connection to use: a direct one before a relayed one, and the older before the newer. */
export function bestOf(connections: Connection[]): Connection | undefined {
  const open = connections.filter(({ status }) => status === 'open')
  return open.find(({ direct }) => direct) ?? open[0]
}

export const bestTo = (host: Libp2p, peer: PeerId | string): Connection | undefined =>
  bestOf(openTo(host, peer))

/** Aborts the connection unless it shows life soon after `witness` settles. Returns whether it was dead. */
async function test(connection: Connection, patienceMs: number, witness?: Promise<number>): Promise<boolean> {
  const line = Line.of(connection)
  const before = line.receivedBytes
  void line.ping()
  if ((await witness) === Infinity) return false
  await sleep(patienceMs + 3 * (line.leastTripMs < Infinity ? line.leastTripMs : 0))
  const isDead = line.receivedBytes === before && connection.status === 'open'
  if (isDead) connection.abort(new Error('the connection is dead'))
  return isDead
}

/** Call it when this machine's addresses have changed, which leaves connections dead with no word from either side. */
export function testAll(host: Libp2p): void {
  for (const connection of host.getConnections()) void test(connection, DOUBT_MS.moved)
}

/** A peer that calls again may have lost power, and so left its last connection open at our end. */
async function testOlder(host: Libp2p, newest: Connection, onReturn: (peer: string) => void): Promise<void> {
  const older = openTo(host, newest.remotePeer).filter((other) => other !== newest)
  const surplus = older.toSorted((a, b) => Number(b.direct) - Number(a.direct)).slice(MAX_PER_PEER - 1)
  for (const connection of surplus) connection.abort(new Error('the peer has newer connections'))
  // The new one must answer first, or a peer that is merely busy would lose a good connection.
  const witness = Line.of(newest).ping()
  const found = await Promise.all(older.map((connection) => test(connection, DOUBT_MS.replaced, witness)))
  if (found.includes(true) && newest.status === 'open') onReturn(newest.remotePeer.toString())
}

/** `onReturn` hears of a peer whose dead connection has given way to a new one. */
export function watchConnections(host: Libp2p, onReturn: (peer: string) => void): void {
  host.addEventListener('connection:open', ({ detail: connection }) => {
    const line = Line.of(connection)
    // Periods are counted, and not time, so that our own pause or sleep is not taken for the peer's silence.
    let [bytes, silent] = [0, 0]
    const timer = setInterval(() => {
      silent = line.receivedBytes === bytes ? silent + 1 : 0
      bytes = line.receivedBytes
      if (connection.status !== 'open') clearInterval(timer)
      else if (silent >= SILENCE.most) connection.abort(new Error('the peer has gone silent'))
      else if (silent > 0) void line.ping()
    }, SILENCE.periodMs)
    connection.addEventListener('close', () => clearInterval(timer))
    void testOlder(host, connection, onReturn)
  })
}
