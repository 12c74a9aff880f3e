import { type Bytes, equal } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { baseEntry, type ChainEntry, type ChainView } from '../../protocol/chain-view.ts'
import { decodeDelta } from '../../protocol/delta.ts'
import { type Anchor, GENESIS, type OpenEpoch, openAfter } from '../../protocol/epoch.ts'
import { REQUEST_TIMEOUT_MS, tipOf } from '../../protocol/exchanges.ts'
import { encodeMultiproof, type ProvedState, provedValues } from '../../protocol/multiproof.ts'
import { epochOf } from '../../protocol/notaries/succession.ts'
import type { Certificate } from '../../protocol/notaries/vote.ts'
import { isOriginalOf } from '../../protocol/op.ts'
import { type EpochSummary, sizeOf } from '../../protocol/proved-epoch.ts'
import type { Context } from '../context.ts'
import { OVERDUE_MS } from '../lateness.ts'
import { COST } from '../peers.ts'
import type { RemotePeer } from '../remote-peer.ts'
import { Download } from '../sync/download.ts'
import type { Polling } from '../sync/polling.ts'
import { Round } from '../sync/round.ts'
import { type Future, isRunning, Slots, type Task } from '../tasks.ts'
import type { Hearing, Wanted } from './hearing.ts'

/** Honest peers may lack our head. So a read that none proves there is tried this many epochs back, and at their heads. */
const FALLBACK_EPOCHS = 2
/** The next peer is asked too, if none has answered in this time. */
const HEDGE_MS = 500
/** Further reads wait here. In a peer's queue they would delay sync's questions, and make that peer seem late. */
const MAX_ASKING = 6
/** The time to send the largest value on the slowest link that we allow for. */
const PROOF_MS_PER_KEY = 500
/** Once one peer has taken a delta, the others get this long to do so. */
const SUBMIT_GRACE_MS = 2000
/** Peers may have had their say before the latest certificate came. No head is fresh enough to spare them this one. */
const ANEW: Wanted = { maxAgeMs: -1 }

export interface ReadsSetup {
  /** It has gaps among its older epochs. */
  chain: ChainView & { entryBefore(epoch: number): ChainEntry | undefined }
  /** A head or a certificate that is older is refused. */
  maxAgeMs: number
}

/** No peer supplied what a read needs. The host knows what went wrong with each, and adds that. */
export class Unsupplied extends Refusal {}

/** What a light client asks its peers for its user. Every answer is checked, and no one peer can hold one up. */
export class Reads {
  readonly #context: Context
  readonly #hearing: Hearing
  readonly #polling: Polling
  readonly #setup: ReadsSetup
  #lastHelpful: RemotePeer | undefined
  readonly #asking = new Slots(MAX_ASKING)

  constructor(context: Context, hearing: Hearing, polling: Polling, setup: ReadsSetup) {
    this.#polling = polling
    this.#context = context
    this.#hearing = hearing
    this.#setup = setup
  }

  #isFresh(epoch: number, atMs: number): boolean {
    return this.#hearing.ageOf(epoch, atMs) <= this.#setup.maxAgeMs
  }

  *#hear(wanted: Wanted): Task<number> {
    const epoch = yield* this.#hearing.hear(wanted)
    if (epoch === null) throw new Unsupplied('NO_PEER', 'no peer supplied a valid chain')
    return epoch
  }

  /**
   * The latest epoch on which every peer has had its say, or -1. A tentative answer is the head as it stands,
   * which is all that mining needs. A stale head is valid, but a peer may be hiding what has changed since.
   */
  *latest(isTentative = false): Task<number> {
    const { chain, tasks } = this.#context
    const sinceMs = tasks.nowMs
    if (
      isTentative &&
      this.#hearing.hasHeard &&
      !chain.isChanging &&
      this.#isFresh(chain.open.epoch - 1, sinceMs)
    )
      return chain.open.epoch - 1
    const wanted = { maxAgeMs: this.#setup.maxAgeMs }
    let epoch = yield* this.#hear(wanted)
    // After a long download the head is already old, so we ask again. Only once: on a slow link it always would be.
    if (this.#isFresh(epoch, sinceMs) && !this.#isFresh(epoch, tasks.nowMs)) epoch = yield* this.#hear(wanted)
    if (!this.#hasFreshCertificate(sinceMs)) epoch = yield* this.#hear(ANEW)
    if (!this.#isFresh(epoch, sinceMs))
      throw this.#stale('the best head', epoch, epoch >= 0, 'add a peer that is up to date')
    if (!this.#hasFreshCertificate(sinceMs)) throw this.#staleCertificate()
    return isTentative ? chain.open.epoch - 1 : epoch
  }

  /** Until the notaries' first certificate, the epoch before their first. On an open network it is Infinity. */
  get #certifiedEpoch(): number {
    const { finalEpoch, from } = this.#context.certificates
    return Math.max(finalEpoch, from - 1)
  }

  /** After an old certificate, one dishonest notary could show us any chain that it liked. */
  #hasFreshCertificate(atMs: number): boolean {
    return this.#isFresh(this.#certifiedEpoch, atMs)
  }

  #stale(what: string, epoch: number, exists: boolean, cure: string): Refusal {
    const seconds = Math.round(this.#hearing.ageOf(epoch, this.#context.tasks.nowMs) / 1000)
    const problem = `${what} that any peer has is ${exists ? `epoch ${epoch}` : 'none'}, which is ${seconds} s old`
    return new Refusal('STALE_HEAD', `${problem}; ${cure}, or give --allow-stale`)
  }

  #staleCertificate(): Refusal {
    const exists = this.#context.certificates.final !== null
    const cure = 'the notaries may have stopped, so wait for them, add another peer'
    return this.#stale('the latest certificate', this.#certifiedEpoch, exists, cure)
  }

  /** What the epoch after the latest builds on. */
  *open(isTentative = false): Task<OpenEpoch> {
    return this.#context.chain.openAt((yield* this.latest(isTentative)) + 1)!
  }

  /** The first result that any peer gives. Those that have not answered get `patienceMs` after the last is asked. */
  *#fromAny<T>(ask: (peer: RemotePeer) => Task<T | null>, patienceMs: number): Task<T | null> {
    yield* this.#asking.enter()
    const result = yield* this.#hedge(ask, patienceMs)
    this.#asking.leave()
    return result
  }

  *#hedge<T>(ask: (peer: RemotePeer) => Task<T | null>, patienceMs: number): Task<T | null> {
    const { tasks, peers } = this.#context
    const rank = (peer: RemotePeer): number => Number(peer === this.#lastHelpful) * 2 + Number(peer.isLevel)
    const unasked = peers.all().filter((peer) => peer.serves)
    unasked.sort((a, b) => rank(b) - rank(a))
    const asked = new Map<Future<T | null>, RemotePeer>()
    for (let askedMs = -Infinity; ; ) {
      for (const [{ value }, peer] of asked) {
        if (!value) continue
        this.#lastHelpful = peer
        return value
      }
      const running = [...asked.keys()].filter(isRunning)
      const untilMs = askedMs + (unasked.length > 0 ? HEDGE_MS : patienceMs)
      if (running.length > 0 && tasks.nowMs < untilMs) {
        yield* tasks.race(running, untilMs)
        continue
      }
      const peer = unasked.shift()
      if (!peer) return null
      askedMs = tasks.nowMs
      asked.set(tasks.spawn(ask(peer)), peer)
    }
  }

  *summary(epoch: number, isTentative = false): Task<EpochSummary> {
    const heads = this.#setup.chain
    const { chain, tasks, certificates } = this.#context
    const sinceMs = tasks.nowMs
    const isDoubtful = (): boolean =>
      !isTentative && epoch > this.#certifiedEpoch && !this.#hasFreshCertificate(sinceMs)
    let last = isTentative && heads.entry(epoch) ? epoch : yield* this.#hear({ epoch })
    if (isDoubtful()) last = yield* this.#hear(ANEW)
    if (epoch < heads.oldest && (chain.policy.anchor || !certificates.final)) {
      const problem = `this client follows from its anchor at epoch ${heads.oldest}`
      throw new Refusal('EPOCH_PRUNED', `${problem}; give an earlier one`)
    }
    if (!(epoch <= last))
      throw new Refusal('EPOCH_UNKNOWN', `epoch ${epoch} has no checkpoint yet; the head is ${last}`)
    if (isDoubtful()) throw this.#staleCertificate()
    const held = heads.entry(epoch)
    if (held) return held

    const rounds: Round[] = []
    const found = yield* this.#fromAny((peer) => this.#recover(peer, epoch, rounds), Infinity)
    for (const round of rounds) round.cut()
    if (found) return found
    throw new Unsupplied('EPOCH_PRUNED', `no peer supplied the epochs around ${epoch}`)
  }

  /** An epoch that we do not keep. It lies between two milestones, or before our start, between two certificates. */
  *#recover(peer: RemotePeer, epoch: number, rounds: Round[]): Task<EpochSummary | null> {
    const heads = this.#setup.chain
    let start: Anchor | null = heads.entryBefore(epoch) ?? null
    let end = heads.entryFrom(Math.max(epoch, heads.oldest))!
    if (!start) {
      const { before, covering } = yield* this.#certificatesAround(peer, epoch)
      start = before?.decision.anchor ?? null
      if (covering && epochOf(covering) < end.epoch) end = baseEntry(covering.decision.anchor, 0)
      if (end.epoch === epoch) return end
    }
    rounds.push(new Round(this.#context, peer, end.epoch))
    return yield* this.#replay(rounds.at(-1)!, start, end, epoch)
  }

  *#certificatesAround(
    peer: RemotePeer,
    epoch: number,
  ): Task<{ before?: Certificate; covering?: Certificate }> {
    const { peers, certificates, checks } = this.#context
    const isNotarised = peer.holding?.certified !== undefined
    const answer = isNotarised ? yield* peers.ask(peer, { type: 'certificates', epoch }) : null
    // One that does not verify is no lie: the peer may have a network file with earlier notaries than ours.
    const verified = (answer?.notes ?? [])
      .map((note) => attempt(() => certificates.succession!.verify(checks.readVote(note))))
      .filter((each): each is Certificate => !(each instanceof Refusal))
    return {
      before: verified.find((each) => epochOf(each) < epoch),
      covering: verified.find((each) => epochOf(each) >= epoch),
    }
  }

  /** The first certificate that covers an epoch, as far as a peer can say, after the handovers that lead to it. */
  *certified(epoch: number): Task<Certificate[] | null> {
    const { peers, certificates } = this.#context
    const { final, succession } = certificates
    if (!final || epochOf(final) < epoch) {
      for (const peer of succession ? peers.all() : []) this.#polling.enquire(peer)
      return null
    }
    const ask = (peer: RemotePeer): Task<Certificate | null> => this.#covering(peer, epoch, final)
    const first = epochOf(final) > epoch ? yield* this.#fromAny(ask, REQUEST_TIMEOUT_MS) : null
    return succession!.pathTo(first ?? final)
  }

  *#covering(peer: RemotePeer, epoch: number, final: Certificate): Task<Certificate | null> {
    const { covering } = yield* this.#certificatesAround(peer, epoch)
    return covering && epochOf(covering) < epochOf(final) ? covering : null
  }

  /** Verifies from a known epoch before the wanted one to a known one after, which shows that it is of our chain. */
  *#replay(round: Round, start: Anchor | null, end: ChainEntry, epoch: number): Task<EpochSummary | null> {
    const { holding, lateness } = round.peer
    if (!holding?.tip || holding.oldest > openAfter(start).epoch || holding.tip.epoch < end.epoch) return null
    const download = new Download(this.#context, round, tipOf(end)!, openAfter(start))
    let found: EpochSummary | null = null
    for (let epochs = yield* download.next(); epochs.length > 0; epochs = yield* download.next()) {
      for (const proved of epochs) lateness.pay(sizeOf(proved))
      found ??= epochs.find((proved) => proved.epoch === epoch) ?? null
      if (equal(epochs.at(-1)!.transcript, end.transcript)) return found
    }
    return null
  }

  #proveAt({ epoch, root, transcript }: EpochSummary, keys: Bytes[]): Task<ProvedState | null> {
    const { peers } = this.#context
    function* ask(peer: RemotePeer): Task<ProvedState | null> {
      const proof = (yield* peers.ask(peer, { type: 'proof', epoch, transcript, keys }))?.proof
      if (!proof) return null
      const values = attempt(() => provedValues(proof, root, keys))
      if (!(values instanceof Refusal)) return { epoch, root, values, proof }
      peers.charge(peer.id, COST.lie, `it sent a false proof: ${values.message}`)
      return null
    }
    return this.#fromAny(ask, OVERDUE_MS + keys.length * PROOF_MS_PER_KEY)
  }

  *prove(keys: Bytes[], epoch: number | undefined, isTentative = false): Task<ProvedState> {
    const heads = this.#setup.chain
    if (epoch !== undefined) {
      const proved = yield* this.#proveAt(yield* this.summary(epoch, isTentative), keys)
      if (proved) return proved
      const isPruned = this.#context.peers.all().some(({ holding }) => holding && holding.oldest > epoch)
      throw new Unsupplied(
        isPruned ? 'EPOCH_PRUNED' : 'NO_PROOF',
        `no peer proved the read at epoch ${epoch}`,
      )
    }

    const sinceMs = this.#context.tasks.nowMs
    const latest = yield* this.latest(isTentative)
    if (latest < 0) {
      const values = keys.map(() => null)
      const proof = encodeMultiproof({ keys, values, siblings: [] })
      return { epoch: null, root: GENESIS.prevRoot, values, proof }
    }
    // They are picked now, since the chain may change while we ask.
    const { chain, peers } = this.#context
    const tips = peers
      .all()
      .flatMap(({ holding }) => (holding?.tip && chain.holds(holding.tip) ? holding.tip.epoch : []))
    const recent = Array.from({ length: FALLBACK_EPOCHS + 1 }, (_, back) => latest - back)
    const epochs = new Set([...recent, ...tips.filter((tip) => tip < latest).sort((a, b) => b - a)])
    for (const entry of [...epochs].map((each) => heads.entry(each))) {
      const proved =
        entry &&
        (entry.epoch === latest || this.#isFresh(entry.epoch, sinceMs)) &&
        (yield* this.#proveAt(entry, keys))
      if (proved) return proved
    }
    throw new Unsupplied('NO_PROOF', `no peer proved the read at epoch ${latest}`)
  }

  original(hash: Bytes): Task<Bytes | null> {
    const { peers } = this.#context
    return this.#fromAny(function* (peer) {
      const bytes = (yield* peers.ask(peer, { type: 'original', hash }))?.bytes
      return bytes && isOriginalOf(hash, bytes) ? bytes : null
    }, REQUEST_TIMEOUT_MS)
  }

  /** A delta by its id, included or not. */
  delta(id: Bytes): Task<Bytes | null> {
    const { peers } = this.#context
    return this.#fromAny(function* (peer) {
      const [bytes] = (yield* peers.ask(peer, { type: 'deltas', ids: [id] }))?.deltas ?? []
      const delta = bytes && attempt(() => decodeDelta(bytes))
      return delta && !(delta instanceof Refusal) && equal(delta.id, id) ? delta.bytes : null
    }, REQUEST_TIMEOUT_MS)
  }

  /** Whether any peer says that it took the delta. Every peer gets it, since any one of them might sit on it. */
  *submit(delta: Bytes): Task<boolean> {
    const { tasks, peers } = this.#context
    const sinceMs = tasks.nowMs
    const serving = peers.all().filter((peer) => peer.serves)
    const answers = serving.map((peer) => tasks.spawn(peers.ask(peer, { type: 'submit', delta })))
    for (;;) {
      const isTaken = answers.some(({ value }) => value?.refusal === null)
      const running = answers.filter(isRunning)
      const untilMs = sinceMs + (isTaken ? SUBMIT_GRACE_MS : REQUEST_TIMEOUT_MS)
      if (running.length === 0 || tasks.nowMs >= untilMs) return isTaken
      yield* tasks.race(running, untilMs)
    }
  }
}
