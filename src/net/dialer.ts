import type { Libp2p } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { messageOf } from '../core/refusal.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import { byDirectness, isDnsaddr, isPeerAddress, isRelayed, peerIdIn } from './address.ts'
import { dialAny, OwnAddress } from './dial.ts'
import type { Gate } from './gate.ts'

const CHECK_MS = 100
const WAIT_MS = { least: 200, most: 30_000 }
/** Of a peer's direct addresses, and again of its relayed ones. */
const MAX_ADDRESSES = 4
/** A connection must last this long to reset the back-off, or a peer that hangs up at once would be redialled without pause. */
const STABLE_MS = 5000
const WARN_AFTER_MS = 3000
/** A /dnsaddr is looked up again this often, and so is an address that was our own tried again: a name can move. */
const RENEW_MS = 60_000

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
  /** Unknown until the first dial if the address does not name it. It may turn out to be our own. */
  peer: string | undefined
  /** For a /dnsaddr, what it last listed. Those are the targets that are dialled. */
  listed?: Multiaddr[]
  awaySinceMs: number | null
  dialedMs: number
  nextMs: number
  hasWarned: boolean
}

export interface DialerOptions {
  configured: readonly Multiaddr[]
  /** Peers that the operator did not name are dialled while `fullPeers` gives less than this. */
  wantedPeers?: number
  maxPeers?: number
  fullPeers?(): number
  onUnreachable?(address: string, reason: string): void
  /** `configuredCount` may have changed. */
  onRecount?(): void
}

function targetOf(addresses: Multiaddr[]): Target {
  return {
    addresses,
    peer: isDnsaddr(addresses[0]!) ? undefined : peerIdIn(addresses[0]!),
    awaySinceMs: null,
    dialedMs: 0,
    nextMs: 0,
    hasWarned: false,
  }
}

/** Stays connected to every configured peer, and to enough others. */
export class Dialer {
  readonly #host: Libp2p
  readonly #self: string
  readonly #gate: Gate
  readonly #options: DialerOptions
  readonly #targets: Record<Acquaintance, RecentMap<string, Target>> = {
    configured: new RecentMap(KINDS.configured.most),
    met: new RecentMap(KINDS.met.most),
    rumoured: new RecentMap(KINDS.rumoured.most),
  }
  readonly #dialing = new Set<Target>()
  #isStopped = false
  #timer: ReturnType<typeof setInterval> | undefined

  constructor(host: Libp2p, gate: Gate, options: DialerOptions) {
    this.#host = host
    this.#self = host.peerId.toString()
    this.#gate = gate
    this.#options = options
    this.#configure()
  }

  /** One target for each configured peer, with all its addresses, and one for each address that names no peer. */
  #configure(): void {
    const { configured } = this.#targets
    const listed = [...configured.values()].flatMap((target) => target.listed ?? [])
    const groups = new Map<string, Multiaddr[]>()
    for (const address of [...this.#options.configured, ...listed].sort(byDirectness)) {
      const name = (!isDnsaddr(address) && peerIdIn(address)) || String(address)
      if (peerIdIn(address) !== this.#self) groups.set(name, [...(groups.get(name) ?? []), address])
    }
    for (const name of configured.keys()) if (!groups.has(name)) configured.delete(name)
    for (const [name, addresses] of groups)
      configured.set(name, Object.assign(configured.get(name) ?? targetOf(addresses), { addresses }))
  }

  /** The configured peers that are not known to be this node, or each other. */
  configuredOf(addresses: readonly Multiaddr[] = this.#options.configured): Set<string> {
    const peers = addresses.flatMap((address) => {
      const target = this.#targets.configured.get(String(address))
      return target?.listed
        ? [...this.configuredOf(target.listed)]
        : (target?.peer ?? peerIdIn(address) ?? String(address))
    })
    return new Set(peers.filter((peer) => peer !== this.#self))
  }

  /** Settles when every configured peer has been tried once, with why each that failed did. */
  async start(): Promise<Map<string, string>> {
    const failures = new Map<string, string>()
    if (this.#isStopped) return failures
    const tryNew = async (): Promise<unknown> => {
      const untried = [...this.#targets.configured.values()].filter(({ nextMs }) => nextMs === 0)
      return Promise.all(
        untried.map(async (target) => {
          const reason = await this.#dial('configured', target)
          if (reason) failures.set(String(target.addresses[0]), reason)
          else if (target.listed) await tryNew()
        }),
      )
    }
    const tried = tryNew()
    this.#timer = setInterval(() => this.#check(), CHECK_MS)
    this.#check()
    await tried
    return failures
  }

  stop(): void {
    this.#isStopped = true
    clearInterval(this.#timer)
  }

  /** Notes where a peer may be found, and returns the addresses that it will try. Each ends with the peer's id. */
  consider(
    kind: Exclude<Acquaintance, 'configured'>,
    peer: string,
    addresses: readonly Multiaddr[],
  ): Multiaddr[] {
    const { met, rumoured } = this.#targets
    const allowed = addresses
      .filter(
        (address) => isPeerAddress(String(address)) && !isDnsaddr(address) && this.#gate.mayDial(address),
      )
      .sort(byDirectness)
    const usable = [false, true].flatMap((relayed) =>
      allowed.filter((address) => isRelayed(address) === relayed).slice(0, MAX_ADDRESSES),
    )
    if (usable.length === 0 || peer === this.#self) return []
    // A rumour may bring a new address for a peer that we have met, but never replaces what that peer said,
    // nor another rumour that we have yet to try.
    const isUntried = rumoured.has(peer) && !(rumoured.get(peer)!.nextMs > 0)
    if (kind === 'rumoured' && (isUntried || String(met.get(peer)?.addresses) === String(usable))) return []
    this.#targets[kind].set(
      peer,
      Object.assign(this.#targets[kind].get(peer) ?? targetOf(usable), { addresses: usable }),
    )
    if (kind === 'met') rumoured.delete(peer)
    return usable
  }

  #check(): void {
    const nowMs = steadyMs()
    const { wantedPeers = 0, maxPeers = 0 } = this.#options
    const connected = new Set(this.#host.getPeers().map(String))
    const fullPeers = this.#options.fullPeers?.() ?? 0
    for (const kind of Object.keys(KINDS) as Acquaintance[]) {
      const enough = kind === 'configured' ? Infinity : Math.min(maxPeers, KINDS[kind].wanted * wantedPeers)
      for (const [name, target] of this.#targets[kind]) {
        const { peer, awaySinceMs, dialedMs, nextMs } = target
        if (peer && connected.has(peer)) {
          if (nowMs - dialedMs > STABLE_MS) Object.assign(target, { awaySinceMs: null, hasWarned: false })
        } else if (awaySinceMs !== null && nowMs - awaySinceMs > KINDS[kind].forgetAfterMs && fullPeers > 0) {
          this.#targets[kind].delete(name)
        } else if (
          nowMs >= nextMs &&
          fullPeers + this.#dialing.size < enough &&
          !(peer && this.#gate.isBanned(peer))
        ) {
          void this.#dial(kind, target)
        }
      }
    }
  }

  /** Returns whether the target is one that is only looked at now and then. */
  async #reach(kind: Acquaintance, target: Target): Promise<boolean> {
    if (isDnsaddr(target.addresses[0]!)) {
      target.listed = await this.#gate.locate(target.addresses[0]!)
      this.#configure()
      return true
    }
    const reached = await dialAny(this.#host, this.#gate, target.addresses).catch((error) =>
      error instanceof OwnAddress && !peerIdIn(target.addresses[0]!) ? null : Promise.reject(error),
    )
    target.peer = reached?.remotePeer.toString() ?? this.#self
    // With too many connections, libp2p closes idle ones, those with the lowest tags first.
    if (reached && kind === 'configured')
      await this.#host.peerStore.merge(reached.remotePeer, { tags: { configured: { value: 100 } } })
    return !reached
  }

  /** Returns why it failed, if it did. */
  async #dial(kind: Acquaintance, target: Target): Promise<string | undefined> {
    const awaySinceMs = target.awaySinceMs ?? steadyMs()
    Object.assign(target, { awaySinceMs, dialedMs: steadyMs(), nextMs: Infinity })
    this.#dialing.add(target)
    const outcome = await this.#reach(kind, target).catch(messageOf)
    this.#dialing.delete(target)
    const awayMs = steadyMs() - awaySinceMs
    const waitMs = Math.min(WAIT_MS.most, Math.max(WAIT_MS.least, awayMs * KINDS[kind].waitShare))
    target.nextMs = steadyMs() + (outcome === true ? RENEW_MS : waitMs * (0.5 + Math.random() / 2))
    if (outcome === true) Object.assign(target, { awaySinceMs: null, hasWarned: false })
    if (kind !== 'configured' || this.#isStopped) return
    if (typeof outcome !== 'string') return void this.#options.onRecount?.()
    if (awayMs > WARN_AFTER_MS && !target.hasWarned) {
      target.hasWarned = true
      this.#options.onUnreachable?.(String(target.addresses[0]), outcome)
    }
    return outcome
  }
}
