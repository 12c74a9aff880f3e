import type { Connection } from '@libp2p/interface'
import { originOf } from './address.ts'

/** A full peer serves the chain, or gossips. A light client does neither, and only asks. */
export type PeerKind = 'full' | 'light'

/** Full peers and light clients have places of their own, so that neither kind can crowd out the other. */
export class Places {
  readonly #most: Record<PeerKind, number>
  /** Each peer's origin, in the order of their coming. */
  readonly #seated: Record<PeerKind, Map<string, string>> = { full: new Map(), light: new Map() }

  constructor(most: Record<PeerKind, number>) {
    this.#most = most
  }

  count(kind: PeerKind): number {
    return this.#seated[kind].size
  }

  peersOf(kind: PeerKind): string[] {
    return [...this.#seated[kind].keys()]
  }

  kindOf(peer: string): PeerKind | undefined {
    return (['full', 'light'] as const).find((kind) => this.#seated[kind].has(peer))
  }

  /**
   * Returns the peer that must go, if there is no room. That is the newest from the address that holds the most
   * places, so that a few hosts cannot keep everyone else out. A peer that `isKept` always stays.
   */
  seat(
    { remotePeer, remoteAddr }: Connection,
    kind: PeerKind,
    isKept: (peer: string) => boolean,
  ): string | undefined {
    const peer = remotePeer.toString()
    if (this.kindOf(peer) === kind) return undefined
    this.free(peer)
    const seated = this.#seated[kind].set(peer, originOf(remoteAddr))
    if (seated.size <= this.#most[kind] || isKept(peer)) return undefined
    const held = new Map<string, number>()
    for (const origin of seated.values()) held.set(origin, (held.get(origin) ?? 0) + 1)
    const newestFirst = [...seated].filter(([other]) => !isKept(other)).reverse()
    const [leaver] = newestFirst.sort(([, a], [, b]) => held.get(b)! - held.get(a)!)[0]!
    this.free(leaver)
    return leaver
  }

  free(peer: string): void {
    for (const seated of Object.values(this.#seated)) seated.delete(peer)
  }
}
