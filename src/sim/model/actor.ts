import { encodeOp } from '../../client/ops.ts'
import { type Bytes, toHex, utf8 } from '../../core/bytes.ts'
import { signatures } from '../../core/crypto/select.ts'
import { invariant } from '../../core/refusal.ts'
import type { Chain } from '../../engine/chain.ts'
import type { VoteLog } from '../../engine/notaries/vote-log.ts'
import { serve } from '../../engine/serve.ts'
import { DATA, TMIN } from '../../protocol/constants.ts'
import { type Delta, decodeDelta } from '../../protocol/delta.ts'
import { type OpenEpoch, openAfter } from '../../protocol/epoch.ts'
import type { Request, Response } from '../../protocol/exchanges.ts'
import { signDelta, unminedDelta } from '../../protocol/mining.ts'
import { type Ballot, noteOf, signVote } from '../../protocol/notaries/vote.ts'
import type { ProvedEpoch } from '../../protocol/proved-epoch.ts'
import { compareScores } from '../../protocol/score.ts'
import { type Bid, bidOf, requiredBits } from '../../protocol/ticket.ts'
import type { Random } from '../random.ts'
import { COST_MS, keysIn } from './costs.ts'
import { signAnew } from './ledger.ts'
import type { MemoryChain } from './memory-chain.ts'
import { solve } from './mining.ts'
import type { SimWorld } from './sim-host.ts'
import type { Conduct, SimPeer } from './sim-peer.ts'

/** Something that takes virtual time. Call it with `yield*`. */
export type Waiting<T = void> = Generator<number, T, void>

/** A plug-in is a module whose default export is one of these. It needs no imports: its tools are on `me`. */
export interface Adversary<Option extends string = string> {
  /** What a scenario may set under `options`. */
  defaults: Record<Option, number>
  /** Its engine builds checkpoints, as an honest builder's does. */
  builds?: boolean
  /** It makes sense only as a notary, so it is one even without `notary: true`. */
  isNotary?: boolean
  /** Runs from the adversary's first epoch until it returns or its time is over. */
  run(me: Actor, options: Record<Option, number>): Waiting
}

type Scored = Pick<ProvedEpoch, 'score'>

/** An adversary's tools. Beneath them an honest engine follows the network for it. */
export class Actor {
  readonly random: Random
  /** Hooks that change what that engine builds, answers and relays. */
  readonly conduct: Conduct
  /** Nonces tried so far. */
  work = 0
  readonly counts: Record<string, number> = {}
  readonly #world: SimWorld
  readonly #peer: SimPeer
  readonly #sides: ReadonlySet<number>[] = []
  #made = 0

  constructor(world: SimWorld, peer: SimPeer) {
    this.#world = world
    this.#peer = peer
    this.random = peer.random
    this.conduct = peer.conduct
  }

  /** The chain that it follows: `open`, `head`, `openAt(epoch)` and `choice.workSince(epoch)`. */
  get chain(): Chain {
    return this.#peer.engine.chain
  }

  /** The deltas that it has buffered for the open epoch. */
  get bids(): Bid[] {
    return this.#peer.engine.pool.buffer.bids
  }

  /** The clock, in epochs: 3.5 is half-way through epoch 3. */
  get time(): number {
    return this.#world.timeline.nowMs / this.#world.scenario.epochMs
  }

  /** The deltas of an epoch of its chain. */
  bidsOf(epoch: number): Bid[] {
    const open = this.chain.openAt(epoch)!
    return this.#peer.chain.epochBytes(epoch)!.deltas.map((bytes) => bidOf(decodeDelta(bytes), open))
  }

  /** Adds to a figure in the results. */
  count(name: string, amount = 1): void {
    this.counts[name] = (this.counts[name] ?? 0) + amount
  }

  *wait(epochs: number): Waiting {
    yield (this.time + epochs) * this.#world.scenario.epochMs
  }

  /** Waits until the clock is next this far through an epoch. Checkpoints are due at 0.7. */
  *until(share: number): Waiting {
    yield (Math.floor(this.time - share + 1e-9) + 1 + share) * this.#world.scenario.epochMs
  }

  #unmined(open: OpenEpoch): Delta {
    const { publicKey } = this.#peer.signer
    const op = encodeOp({ tag: 'obj', objId: this.#peer.id, blobHash: `blob ${this.#made++}` }, publicKey)
    return unminedDelta(open, [op], [], publicKey)
  }

  /** The zero bits that one of its deltas needs. */
  requiredBits(open: OpenEpoch): number {
    return requiredBits(this.#unmined(open), open)
  }

  /** A DATA delta with at least this surplus, at the adversary's hash rate. */
  *mine(open: OpenEpoch, surplus: number): Waiting<Bid> {
    const { signer, machine } = this.#peer
    const bits = this.requiredBits(open) + Math.ceil(surplus)
    const tries = this.random.tries(bits)
    yield this.#world.timeline.nowMs + COST_MS.signature + (1000 * tries) / machine.hashRate
    this.work += tries
    return bidOf(solve(this.#unmined(open), open, bits, signer, this.random), open)
  }

  /** A signed delta on which no work was done. */
  unworked(open: OpenEpoch): Bytes {
    return signDelta(this.#unmined(open), this.random.bytes(32), this.#peer.signer).bytes
  }

  /** A checkpoint of the best of these deltas. Nobody sees it until it is published or shown. */
  *build(open: OpenEpoch, bids: readonly Bid[]): Waiting<ProvedEpoch> {
    const { ledger, hardware } = this.#world
    const proved = ledger.build(open, bids, this.#peer.signer)
    ledger.audit(proved)
    yield hardware.compute(this.#peer.index, keysIn(proved) * COST_MS.buildKey)
    return proved
  }

  /** What the epoch after this one builds on. */
  after(proved: ProvedEpoch): OpenEpoch {
    return openAfter(proved)
  }

  /** The same checkpoint under a new key, and so with another cp_tie. */
  signAnew(open: OpenEpoch, proved: ProvedEpoch): ProvedEpoch {
    return signAnew(open, proved, signatures.current.signer(this.random.bytes(32)))
  }

  beats(a: Scored, b: Scored): boolean {
    return compareScores(a.score, b.score) > 0
  }

  /** Its chain as it was before an epoch, for `serve`. */
  past(epoch: number): MemoryChain {
    return this.#peer.chain.before(epoch)
  }

  /**
   * A valid chain, for `serve`, that leaves its own at `epoch` and runs up to the clock. It has one cheap delta, and
   * is taken to have been made beforehand, so no time passes. Given an earlier one, it brings that up to date.
   */
  forge(epoch: number, fork = this.past(epoch)): MemoryChain {
    const { ledger } = this.#world
    const { signer, engine, nowMs } = this.#peer
    const due = engine.clock.dueEpochAt(nowMs)
    for (let open = openAfter(fork.head); open.epoch <= due; open = openAfter(fork.head)) {
      const bids: Bid[] = []
      const hasDelta = (fork.head?.totalWork ?? 0n) > (fork.entry(epoch - 1)?.totalWork ?? 0n)
      if (!hasDelta && open.thresholds[DATA] === TMIN) {
        const bits = this.requiredBits(open)
        this.work += this.random.tries(bits)
        bids.push(bidOf(solve(this.#unmined(open), open, bits, signer, this.random), open))
      }
      fork.commit([ledger.build(open, bids, signer)], nowMs)
    }
    return fork
  }

  /** What an honest peer with that chain would answer. */
  serve(chain: MemoryChain, request: Request): Response {
    invariant(request.type !== 'submit', 'a simulated light client only reads')
    return serve(request, chain, this.#peer.engine, this.#peer.nowMs)
  }

  /** The `time` at which an epoch of its chain turns final, or Infinity if its finality clock has not started. */
  finalAt(epoch: number): number {
    const { engine, nowMs } = this.#peer
    return this.time + (engine.chain.choice.finalAtMs(epoch) - nowMs) / engine.clock.epochMs
  }

  /** Gossips any bytes: on the DATA topic, or on that of checkpoints. */
  publish(topic: 'data' | 'checkpoint', bytes: Bytes): void {
    this.#world.gossip.publish(this.#peer, topic === 'data' ? 0 : topic, bytes)
  }

  /** Makes these epochs the end of its own chain, and tells its peers. False if it has lost their parent. */
  show(epochs: readonly ProvedEpoch[]): boolean {
    const { chain, nowMs } = this.#peer
    if (!chain.holdsParentOf(epochs[0]!)) return false
    chain.commit(epochs, nowMs)
    this.#peer.reboot()
    this.publish('checkpoint', epochs.at(-1)!.checkpoint)
    return true
  }

  /** The votes that it has heard at the height in progress. This and the next five need a network with notaries. */
  get votes(): VoteLog {
    return this.#peer.engine.certifying!.votes.log
  }

  /** The epoch of the latest certificate that it knows. */
  get certifiedEpoch(): number {
    return this.#peer.engine.certificates.latestEpoch
  }

  isProposer(round: number): boolean {
    return this.votes.set.proposer(this.votes.height, round) === toHex(this.#peer.signer.publicKey)
  }

  /** Signs any vote at the height in progress. Nobody sees it until it is whispered. */
  vote(ballot: Ballot): Bytes {
    const { signer, engine } = this.#peer
    const { set, height } = this.votes
    const { network } = engine.certificates.succession!
    const vote = signVote({ ...ballot, network, setHash: set.hash, from: set.from, height }, signer)
    this.#world.watch!.signed(toHex(signer.publicKey), vote)
    return utf8(noteOf(vote))
  }

  /** Gossips a vote to one of its peers, and to about this share of the others. */
  whisper(vote: Bytes, share: number): void {
    const links = this.#peer.links.filter((link) => link.carriesGossip)
    const first = this.random.pick(links)
    this.#world.gossip.publish(
      this.#peer,
      'vote',
      vote,
      links.filter((link) => link === first || this.random.chance(share)),
    )
  }

  /** Supplies an epoch that is not on its chain to peers that ask for it, as they do after a proposal. */
  keep(proved: ProvedEpoch): void {
    this.#peer.engine.certifying!.branches.keep(proved)
  }

  /** Takes every connection of some honest peers, and leaves the rest of the network with them. */
  isolate(count: number): void {
    const { wires, hosts: peers, scenario } = this.#world
    const victims = this.random.sample(Math.floor(count), scenario.peers)
    const side = new Set([this.#peer.index, ...victims])
    for (const victim of victims)
      wires.join(this.#peer, peers[victim]!, this.random.within(scenario.latencyMs))
    wires.setSplit(side, true)
    for (const index of side) for (const link of peers[index]!.links) if (link.cuts > 0) wires.hangUp(link)
    this.#sides.push(side)
  }

  /** Takes the adversary off the network, and frees the peers that it isolated. */
  leave(): void {
    this.#peer.stop()
    for (const side of this.#sides) this.#world.wires.setSplit(side, false)
  }
}
