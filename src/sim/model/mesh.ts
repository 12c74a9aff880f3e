import { type Link, otherEnd, type Station } from './wires.ts'

const MESH = { least: 4, wanted: 6, most: 12 }
/** A peer's row: how many of its links are in the mesh, and then their numbers. */
const ROW = 1 + MESH.most

const isSpare = (link: Link): boolean => link.isUp && link.carriesGossip && !link.isInMesh

/** The links over which peers relay each message that they accept. */
export class Mesh {
  /** A relay reads one row here, and not each of the peer's links, which have mostly left the processor's cache. */
  readonly #rows: Int32Array

  /** For each peer, the numbers of its other links that are up and carry gossip. */
  readonly spares: number[][]

  constructor(peerCount: number) {
    this.spares = Array.from({ length: peerCount }, () => [])
    this.#rows = new Int32Array(peerCount * ROW)
  }

  sizeAt(peer: number): number {
    return this.#rows[peer * ROW]!
  }

  /** The number of the peer's `i`th link in the mesh. */
  linkAt(peer: number, i: number): number {
    return this.#rows[peer * ROW + 1 + i]!
  }

  /** Refills the mesh at both ends of a link that has come up or gone down. */
  regraft(link: Link): void {
    if (!link.carriesGossip) return
    this.#set(link, false)
    for (const peer of link.ends) {
      if (this.sizeAt(peer.index) >= (link.isUp ? MESH.wanted : MESH.least)) continue
      for (const other of peer.links) {
        if (!isSpare(other) || this.sizeAt(peer.index) >= MESH.wanted) continue
        if (this.sizeAt(otherEnd(other, peer).index) < MESH.most) this.#set(other, true)
      }
    }
  }

  #set(link: Link, isInMesh: boolean): void {
    link.isInMesh = isInMesh
    for (const end of link.ends) this.#list(end)
  }

  #list({ index, links }: Station): void {
    const numbers = links.filter((link) => link.isInMesh).map((link) => link.number)
    this.#rows.set([numbers.length, ...numbers], index * ROW)
    this.spares[index] = links.filter(isSpare).map((link) => link.number)
  }
}
