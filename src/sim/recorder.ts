import { type Bytes, equal, toHex } from '../core/bytes.ts'
import type { Notice } from '../engine/effects.ts'
import type { ChainSource } from '../engine/serve.ts'
import { GENESIS } from '../protocol/epoch.ts'
import { epochOf } from '../protocol/notaries/succession.ts'
import { Judge } from './invariants.ts'
import type { Scenario } from './scenario.ts'

export interface Fork {
  /** Its first epoch. */
  epoch: number
  /** The most epochs that any peer undid to leave it. */
  depth: number
  peers: number
}

export interface Ban {
  /** Whether the one who was dropped is honest. */
  isHonest: boolean
  reason: string
  forMs: number
  count: number
}

/** A light client's read. `other`: its value is of a chain that no honest peer ever held. */
export interface Read {
  outcome: 'honest' | 'other' | 'refused'
  tookMs: number
}

interface Taken {
  transcript: Bytes
  atMs: number
  /** When the peer had last started. */
  startedMs: number
}

/** Watches the honest peers of a run, simulated or live. Times count from the opening of epoch 0. */
export class Recorder {
  readonly judge: Judge
  /** By the transcript of the first epoch undone. */
  readonly forks = new Map<string, Fork>()
  readonly bans = new Map<string, Ban>()
  readonly reads: Read[] = []
  readonly #peers: {
    chain?: ChainSource
    startedMs: number
    taken: Taken[]
    finals: { epoch: number; atMs: number }[]
  }[]
  readonly #roots = new Set<string>([toHex(GENESIS.prevRoot)])
  readonly #works = new Map<number, { atMs: number; work: bigint }[]>()

  constructor(scenario: Scenario) {
    this.judge = new Judge(scenario)
    this.#peers = Array.from({ length: scenario.peers }, () => ({ startedMs: 0, taken: [], finals: [] }))
  }

  started(peer: number, chain: ChainSource, atMs: number): void {
    Object.assign(this.#peers[peer]!, { chain, startedMs: atMs })
    this.#noteWork(peer, atMs)
  }

  notice(index: number, notice: Notice, atMs: number): void {
    const peer = this.#peers[index]
    if (notice.kind === 'certified') peer?.finals.push({ epoch: epochOf(notice.certificate), atMs })
    if (notice.kind !== 'advanced' || !peer) return
    const { epochs, undone } = notice
    const { epoch } = epochs[0]!
    const left = undone > 0 ? peer.taken[epoch] : undefined
    if (left) {
      const { depth = 0, peers = 0 } = this.forks.get(toHex(left.transcript)) ?? {}
      this.forks.set(toHex(left.transcript), { epoch, depth: Math.max(depth, undone), peers: peers + 1 })
    }
    peer.taken.length = epoch
    for (const { transcript } of epochs) peer.taken.push({ transcript, atMs, startedMs: peer.startedMs })
    if (this.#works.size > 0) for (const { root } of epochs) this.#roots.add(toHex(root))
    this.#noteWork(index, atMs)
    this.judge.advanced(peer.chain!, epochs)
  }

  /** When a peer first held a certificate that covers an epoch. */
  finalAtMs(peer: number, epoch: number): number | undefined {
    return this.#peers[peer]!.finals.find((final) => final.epoch >= epoch)?.atMs
  }

  /** Whether any honest peer has held this state. */
  wasHeld(root: Bytes): boolean {
    return this.#roots.has(toHex(root))
  }

  /** The least work that a peer's chain has had since a time. */
  leastWork(peer: number, sinceMs: number): bigint {
    const works = this.#works.get(peer) ?? []
    const first = works.findLastIndex(({ atMs }) => atMs <= sinceMs)
    return first < 0 ? 0n : works.slice(first).reduce((a, b) => (b.work < a.work ? b : a)).work
  }

  /** Starts to record a peer's work for `leastWork`. Only the peers that serve light clients need it. */
  watchWork(peer: number): void {
    this.#works.set(peer, [])
  }

  #noteWork(peer: number, atMs: number): void {
    this.#works.get(peer)?.push({ atMs, work: this.#peers[peer]!.chain!.head?.totalWork ?? 0n })
  }

  isHonest(peer: number): boolean {
    return peer < this.#peers.length
  }

  ban(by: number, isHonest: boolean, fullReason: string, forMs: number): void {
    if (!this.#peers[by]) return
    const reason = fullReason.split(/[:;]/)[0]!
    const name = `${isHonest} ${forMs} ${reason}`
    this.bans.set(name, { isHonest, reason, forMs, count: (this.bans.get(name)?.count ?? 0) + 1 })
  }

  /** When a peer last took this epoch, unless it never did or crashed as it did. */
  taking(peer: number, epoch: number, transcript: Bytes): Taken | undefined {
    const taken = this.#peers[peer]!.taken[epoch]
    return taken && equal(taken.transcript, transcript) ? taken : undefined
  }
}
