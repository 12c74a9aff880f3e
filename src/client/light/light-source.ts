import { type Bytes, equal } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import type { WriteStatus } from '../../protocol/chain-view.ts'
import { GENESIS, openAfter } from '../../protocol/epoch.ts'
import { MAX_RANGE_EPOCHS } from '../../protocol/exchanges.ts'
import { encodeMultiproof, provedValues } from '../../protocol/multiproof.ts'
import { isOriginalOf } from '../../protocol/op.ts'
import type { EpochSummary } from '../../protocol/proved-epoch.ts'
import { verifyEpoch } from '../../protocol/verify.ts'
import type { CallOptions, Position, ProvedState, Source } from '../source.ts'
import type { Tracker } from './tracker.ts'

/** If no peer proves a read at the head, it is tried this many epochs back: the honest ones may not have it yet. */
const FALLBACK_EPOCHS = 2

/** Reads against roots that the tracker has verified for itself. */
export class LightSource implements Source {
  readonly #tracker: Tracker
  readonly #maxAgeMs: number
  #hasCompared = false

  constructor(tracker: Tracker, maxAgeMs: number) {
    this.#tracker = tracker
    this.#maxAgeMs = maxAgeMs
  }

  /** The time since an epoch's checkpoint was due. */
  ageOf(epoch: number): number {
    return Math.max(0, Date.now() - this.#tracker.follower.clock.dueAtMs(epoch))
  }

  get #headEpoch(): number {
    return this.#tracker.heads.head?.epoch ?? -1
  }

  async #catchUp(signal: AbortSignal | undefined, isEnough: boolean): Promise<void> {
    signal?.throwIfAborted()
    this.#tracker.checkRunning()
    if (this.#hasCompared && isEnough) return
    await this.#tracker.compare(signal)
    this.#hasCompared = true
  }

  /** A stale head is valid, but its values may have changed since, and a peer may be hiding that. */
  async freshen(signal: AbortSignal | undefined): Promise<void> {
    const isFresh = (): boolean => this.ageOf(this.#headEpoch) <= this.#maxAgeMs
    await this.#catchUp(signal, isFresh())
    if (isFresh()) return
    const seconds = Math.round(this.ageOf(this.#headEpoch) / 1000)
    const problem = `the best head that any peer has is ${this.#headEpoch < 0 ? 'none' : `epoch ${this.#headEpoch}`}, which is ${seconds} s old`
    throw new Refusal('STALE_HEAD', `${problem}; add a peer that is up to date, or give --allow-stale`)
  }

  async position({ signal }: CallOptions): Promise<Position> {
    await this.freshen(signal)
    const { clock, chain } = this.#tracker.follower
    return {
      open: chain.open,
      isSynced: true,
      tips: [],
      epochMs: clock.epochMs,
      dueInMs: clock.dueAtMs(chain.open.epoch) - Date.now(),
    }
  }

  async #epoch(epoch: number, signal: AbortSignal | undefined): Promise<EpochSummary> {
    const { heads } = this.#tracker
    await this.#catchUp(signal, epoch <= this.#headEpoch)
    if (epoch < heads.oldest)
      throw new Refusal(
        'EPOCH_PRUNED',
        `this client follows from its anchor at epoch ${heads.oldest}; give an earlier one`,
      )
    if (!(epoch <= this.#headEpoch))
      throw new Refusal(
        'EPOCH_UNKNOWN',
        `epoch ${epoch} has no checkpoint yet; the head is ${this.#headEpoch}`,
      )
    const held = heads.entry(epoch)
    if (held) return held
    for (const peer of this.#tracker.sources) {
      const found = await this.#replay(peer, epoch, signal)
      if (found) return found
    }
    throw this.#tracker.refusal('EPOCH_PRUNED', `no peer supplied the epochs around ${epoch}`)
  }

  /** Verifies from the milestone before an epoch to the one after, which shows that the epoch is of our chain. */
  async #replay(
    peer: string,
    epoch: number,
    signal: AbortSignal | undefined,
  ): Promise<EpochSummary | undefined> {
    const end = this.#tracker.heads.entryFrom(epoch)!
    let open = openAfter(this.#tracker.heads.entryBefore(epoch)!)
    let found: EpochSummary | undefined
    while (open.epoch <= end.epoch) {
      const count = Math.min(MAX_RANGE_EPOCHS, end.epoch + 1 - open.epoch)
      const epochs =
        (await this.#tracker.ask(peer, { type: 'epochs', from: open.epoch, count }, signal))?.epochs ?? []
      if (epochs.length === 0) return undefined
      for (const bytes of epochs.slice(0, count)) {
        const proved = attempt(() => verifyEpoch(open, bytes))
        if (proved instanceof Refusal) return undefined
        if (proved.epoch === epoch) found = proved
        open = openAfter(proved)
      }
    }
    return equal(open.prevTranscript, end.transcript) ? found : undefined
  }

  async summary(epoch: number, { signal }: CallOptions): ReturnType<Source['summary']> {
    const summary = await this.#epoch(epoch, signal)
    return { ...summary, ...summary.score }
  }

  async #proveAt(
    { epoch, root, transcript }: EpochSummary,
    keys: Bytes[],
    signal: AbortSignal | undefined,
  ): Promise<ProvedState | null> {
    for (const peer of this.#tracker.sources) {
      const proof = (await this.#tracker.ask(peer, { type: 'proof', epoch, transcript, keys }, signal))?.proof
      if (!proof) continue
      const values = attempt(() => provedValues(proof, root, keys))
      if (!(values instanceof Refusal)) return { epoch, root, values, proof }
      this.#tracker.ban(peer, `it sent a false proof: ${values.message}`)
    }
    return null
  }

  async prove(keys: Bytes[], epoch: number | undefined, { signal }: CallOptions): Promise<ProvedState> {
    if (epoch !== undefined) {
      const proved = await this.#proveAt(await this.#epoch(epoch, signal), keys, signal)
      if (proved) return proved
      const { follower } = this.#tracker
      const isPruned = follower.peers.all().some(({ holding }) => holding && holding.oldest > epoch)
      throw this.#tracker.refusal(
        isPruned ? 'EPOCH_PRUNED' : 'NO_PROOF',
        `no peer proved the read at epoch ${epoch}`,
      )
    }

    await this.freshen(signal)
    const head = this.#headEpoch
    if (head < 0) {
      const values = keys.map(() => null)
      return {
        epoch: null,
        root: GENESIS.prevRoot,
        values,
        proof: encodeMultiproof({ keys, values, siblings: [] }),
      }
    }
    for (let tried = head; tried >= head - FALLBACK_EPOCHS; tried--) {
      const entry = this.#tracker.heads.entry(tried)
      const proved =
        entry &&
        (tried === head || this.ageOf(tried) <= this.#maxAgeMs) &&
        (await this.#proveAt(entry, keys, signal))
      if (proved) return proved
    }
    throw this.#tracker.refusal('NO_PROOF', `no peer proved the read at epoch ${head}`)
  }

  async original(hash: Bytes, { signal }: CallOptions): Promise<Bytes | null> {
    for (const peer of this.#tracker.sources) {
      const bytes = (await this.#tracker.ask(peer, { type: 'original', hash }, signal))?.bytes
      if (bytes && isOriginalOf(hash, bytes)) return bytes
    }
    return null
  }

  /** Every peer gets the delta, since any one of them might sit on it. */
  async submit(delta: Bytes, { signal }: CallOptions): Promise<void> {
    const answers = await Promise.all(
      this.#tracker.sources.map((peer) => this.#tracker.ask(peer, { type: 'submit', delta }, signal)),
    )
    if (answers.some((answer) => answer?.refusal === null)) return
    const refusal = answers.find(Boolean)?.refusal
    throw refusal
      ? new Refusal(refusal.code, refusal.message)
      : this.#tracker.refusal('NO_PEER', 'no peer took the delta')
  }

  async statusOf(epoch: number): Promise<WriteStatus> {
    return this.#tracker.follower.chain.choice.statusOf(epoch, Date.now())
  }
}
