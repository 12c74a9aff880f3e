import type { Libp2p } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { messageOf } from '../core/refusal.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { isTcpAddress, peerIdIn } from './address.ts'
import type { Gate } from './gate.ts'

const CHECK_MS = 100
const WAIT_MS = { least: 200, most: 30_000 }
const MAX_ADDRESSES = 4
/** A connection must last this long to reset the back-off, or a peer that hangs up at once would be redialled without pause. */
const STABLE_MS = 5000
const WARN_AFTER_MS = 3000

/**
 * The wait between dials is a share of how long the peer has been away. It is small for peers that we know,
 * so that a partition heals soon after it ends. `wanted` scales how many connections are enough.
 */
const KINDS = {
  configured: { most: 512, waitShare: 1 / 20, forgetAfterMs: Infinity, wanted: Infinity },
  met: { most: 64, waitShare: 1 / 20, forgetAfterMs: 86_400_000, wanted: 2 },
  rumoured: { most: 256, waitShare: 1, forgetAfterMs: 60_000, wanted: 1 },
}

type Acquaintance = keyof typeof KINDS

interface Target {
  addresses: Multiaddr[]
  /** Unknown until the first dial if the address does not name it. */
  peer: string | undefined
  awaySinceMs: number | null
  dialedMs: number
  nextMs: number
  hasWarned: boolean
}

export interface DialerOptions {
  configured: readonly Multiaddr[]
  /** Peers that the operator did not name are dialled while there are fewer connections than this. */
  wantedPeers: number
  maxPeers: number
  onUnreachable(address: string, reason: string): void
}

function targetOf(addresses: Multiaddr[]): Target {
  return {
    addresses,
    peer: peerIdIn(addresses[0]!),
    awaySinceMs: null,
    dialedMs: 0,
    nextMs: 0,
    hasWarned: false,
  }
}

/** Stays connected to every configured peer, and to enough others. */
export class Dialer {
  readonly #host: Libp2p
  readonly #gate: Gate
  readonly #options: DialerOptions
  readonly #targets: Record<Acquaintance, RecentMap<string, Target>> = {
    configured: new RecentMap(KINDS.configured.most),
    met: new RecentMap(KINDS.met.most),
    rumoured: new RecentMap(KINDS.rumoured.most),
  }
  readonly #dialing = new Set<Target>()
  #timer: ReturnType<typeof setInterval> | undefined

  constructor(host: Libp2p, gate: Gate, options: DialerOptions) {
    this.#host = host
    this.#gate = gate
    this.#options = options
    for (const address of options.configured) {
      if (peerIdIn(address) !== host.peerId.toString())
        this.#targets.configured.set(String(address), targetOf([address]))
    }
  }

  start(): void {
    this.#timer = setInterval(() => this.#check(), CHECK_MS)
    this.#check()
  }

  stop(): void {
    clearInterval(this.#timer)
  }

  /** Notes where a peer may be found, and returns the addresses that it will try. Each ends with the peer's id. */
  consider(
    kind: Exclude<Acquaintance, 'configured'>,
    peer: string,
    addresses: readonly Multiaddr[],
  ): Multiaddr[] {
    const { met, rumoured } = this.#targets
    const usable = addresses
      .filter((address) => isTcpAddress(String(address)) && this.#gate.mayDial(address))
      .slice(0, MAX_ADDRESSES)
    if (usable.length === 0 || peer === this.#host.peerId.toString()) return []
    // A rumour may bring a new address for a peer that we have met, but never replaces what that peer said.
    if (kind === 'rumoured' && (rumoured.has(peer) || String(met.get(peer)?.addresses) === String(usable)))
      return []
    this.#targets[kind].set(
      peer,
      Object.assign(this.#targets[kind].get(peer) ?? targetOf(usable), { addresses: usable }),
    )
    if (kind === 'met') rumoured.delete(peer)
    return usable
  }

  #check(): void {
    const nowMs = steadyMs()
    const { wantedPeers, maxPeers } = this.#options
    const connected = new Set(this.#host.getPeers().map(String))
    for (const kind of Object.keys(KINDS) as Acquaintance[]) {
      const enough = kind === 'configured' ? Infinity : Math.min(maxPeers, KINDS[kind].wanted * wantedPeers)
      for (const [name, target] of this.#targets[kind]) {
        const { peer, awaySinceMs, dialedMs, nextMs } = target
        if (peer && connected.has(peer)) {
          if (nowMs - dialedMs > STABLE_MS) Object.assign(target, { awaySinceMs: null, hasWarned: false })
        } else if (
          awaySinceMs !== null &&
          nowMs - awaySinceMs > KINDS[kind].forgetAfterMs &&
          connected.size > 0
        ) {
          this.#targets[kind].delete(name)
        } else if (
          nowMs >= nextMs &&
          connected.size + this.#dialing.size < enough &&
          !(peer && this.#gate.isBanned(peer))
        ) {
          void this.#dial(kind, target)
        }
      }
    }
  }

  async #dial(kind: Acquaintance, target: Target): Promise<void> {
    const awaySinceMs = target.awaySinceMs ?? steadyMs()
    Object.assign(target, { awaySinceMs, dialedMs: steadyMs(), nextMs: Infinity })
    this.#dialing.add(target)
    try {
      // libp2p gives a dial ten seconds, and ends it when the host stops.
      const { remotePeer } = await this.#host.dial(target.addresses)
      target.peer = remotePeer.toString()
      // With too many connections, libp2p closes idle ones, those with the lowest tags first.
      if (kind === 'configured')
        await this.#host.peerStore.merge(remotePeer, { tags: { configured: { value: 100 } } })
    } catch (error) {
      const isWorthSaying =
        kind === 'configured' && steadyMs() - awaySinceMs > WARN_AFTER_MS && this.#host.status === 'started'
      if (isWorthSaying && !target.hasWarned)
        this.#options.onUnreachable(String(target.addresses[0]), messageOf(error))
      target.hasWarned ||= isWorthSaying
    }
    const waitMs = Math.min(
      WAIT_MS.most,
      Math.max(WAIT_MS.least, (steadyMs() - awaySinceMs) * KINDS[kind].waitShare),
    )
    target.nextMs = steadyMs() + waitMs * (0.5 + Math.random() / 2)
    this.#dialing.delete(target)
  }
}
