import { Random } from './random.ts'
import type { Scenario } from './scenario.ts'
import { isEverNotary } from './seats.ts'

export interface Edge {
  ends: readonly [number, number]
  /** The latency in one direction. */
  latencyMs: number
}

/** The links between the honest peers. The graph is always connected. */
export function topologyOf({ seed, peers, topology, degree, latencyMs }: Scenario): Edge[] {
  const random = new Random(seed, 'topology')
  const edges = new Map<number, Edge>()
  function join(a: number, b: number): void {
    const ends = [Math.min(a, b), Math.max(a, b)] as const
    const name = ends[0] * peers + ends[1]
    if (a !== b && !edges.has(name)) edges.set(name, { ends, latencyMs: random.within(latencyMs) })
  }

  const order = random.sample(peers, peers)
  for (const [i, peer] of order.entries()) {
    if (topology === 'star') join(order[0]!, peer)
    else if (topology === 'full') for (const other of order.slice(0, i)) join(peer, other)
    else if (i > 0 || topology !== 'line') join(peer, order.at(i - 1)!)
  }
  // A random graph is a ring with chords, until its mean degree is reached.
  const wanted = topology === 'random' ? Math.floor((peers * Math.min(degree, peers - 1)) / 2) : 0
  for (let i = 0; edges.size < wanted; i++) join(i % peers, random.below(peers))
  return [...edges.values()]
}

/** Each honest peer's own figures. The first peers are the builders. */
export function machinesOf(scenario: Scenario): Machine[] {
  const { seed, peers, builders, uplinkMbps, hashRate, clockSkewMs } = scenario
  const random = new Random(seed, 'machines')
  return Array.from({ length: peers }, (_, i) => ({
    isBuilder: i < builders || isEverNotary(scenario, i),
    isNotary: isEverNotary(scenario, i),
    bytesPerMs: random.within(uplinkMbps) * 125,
    hashRate: random.within(hashRate),
    skewMs: random.within([-clockSkewMs, clockSkewMs]),
  }))
}

export interface Machine {
  isBuilder: boolean
  /** It is a notary, or will be after a handover. */
  isNotary: boolean
  /** Its uplink. */
  bytesPerMs: number
  /** Nonces a second. */
  hashRate: number
  /** How far its clock is ahead. */
  skewMs: number
}
