import { type Bytes, equal, toHex } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { decodeCheckpoint } from '../../protocol/checkpoint.ts'
import { type Anchor, type OpenEpoch, openAfter, transcriptOf } from '../../protocol/epoch.ts'
import type { EpochBytes, ProvedEpoch } from '../../protocol/proved-epoch.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import type { Context } from '../context.ts'
import { COST } from '../peers.ts'
import type { RemotePeer } from '../remote-peer.ts'
import { type Future, isRunning, Slots, type Task } from '../tasks.ts'

const MAX_KEPT = 64
/** A proposal that leaves our chain further back than this is not fetched. Sync settles so long a fork. */
export const MAX_DEPTH = 8
/** A peer may relay a proposal and withhold its chain. So another is asked after this wait, which then grows. */
const HEDGE = { firstMs: 150, growth: 1.5, asks: 7 }

type Named = Pick<Anchor, 'epoch' | 'transcript'>

/**
 * Verified epochs that no certificate covers yet, on our chain or beside it. A notary may propose a checkpoint that
 * lost to another, so peers must be able to verify and pass on a short branch without switching to it.
 */
export class Branches {
  readonly #context: Context
  readonly #kept = new RecentMap<string, ProvedEpoch>(MAX_KEPT)
  readonly #verifying = new Slots(1)
  #adopting: Future<unknown> | undefined

  constructor(context: Context) {
    this.#context = context
    context.chain.onMove((_fromEpoch, _undone, epochs) => {
      for (const proved of epochs.slice(-MAX_DEPTH)) this.keep(proved)
    })
  }

  keep(proved: ProvedEpoch): void {
    if (proved.epoch > this.#context.certificates.finalEpoch) this.#kept.set(toHex(proved.transcript), proved)
  }

  find({ epoch, transcript }: Named): ProvedEpoch | undefined {
    const kept = this.#kept.get(toHex(transcript))
    return kept?.epoch === epoch ? kept : undefined
  }

  /** The epochs that lead from our chain to this one: none if we hold it, and null if we lack some. */
  pathTo(last: Named): ProvedEpoch[] | null {
    const path: ProvedEpoch[] = []
    for (let { epoch, transcript } = last; ; epoch--) {
      if (this.#context.chain.buildsOn({ epoch: epoch + 1, prevTranscript: transcript })) return path
      const proved = this.find({ epoch, transcript })
      if (!proved) return null
      path.unshift(proved)
      transcript = proved.prevTranscript
    }
  }

  #openAfter(parent: Named): OpenEpoch | null {
    const path = this.pathTo(parent)
    return path && (path.length > 0 ? openAfter(path.at(-1)!) : this.#context.chain.openAt(parent.epoch + 1)!)
  }

  /** Fetches and verifies the chain of a proposal, from its sender first. Returns whether we now have it. */
  *obtain(anchor: Anchor, sender: RemotePeer | undefined): Task<boolean> {
    const { tasks, peers, chain, certificates } = this.#context
    const isWanted = (): boolean =>
      !this.pathTo(anchor) &&
      anchor.epoch > certificates.finalEpoch &&
      anchor.epoch < chain.open.epoch + MAX_DEPTH
    const fetches = new Map<RemotePeer, Future<void>>()
    for (let asks = 0; asks < HEDGE.asks && isWanted(); asks++) {
      const idle = peers
        .askable()
        .filter((peer) => peer.holding?.certified !== undefined && !isRunning(fetches.get(peer)))
      const rank = (peer: RemotePeer): number =>
        fetches.has(peer) ? 0 : peer === sender ? 3 : 1 + Number(peer.isProven)
      const best = Math.max(...idle.map(rank))
      const equals = idle.filter((peer) => rank(peer) === best)
      const peer = equals[(anchor.epoch + asks) % equals.length]
      if (peer) fetches.set(peer, tasks.spawn(this.#fetch(anchor, peer)))
      const untilMs = tasks.nowMs + Math.ceil(HEDGE.firstMs * HEDGE.growth ** asks)
      while (isWanted() && tasks.nowMs < untilMs)
        yield* tasks.race([...fetches.values()].filter(isRunning), untilMs)
    }
    return this.pathTo(anchor) !== null
  }

  /** Walks back from the anchor to an epoch that we have, and then verifies forwards. */
  *#fetch(anchor: Anchor, peer: RemotePeer): Task {
    const { peers, certificates } = this.#context
    const unverified: { bytes: EpochBytes; own: Named; parent: Named }[] = []
    for (let own: Named = anchor; !this.pathTo(own); own = unverified[0]!.parent) {
      if (unverified.length === MAX_DEPTH || own.epoch <= certificates.finalEpoch) return
      const found = (yield* peers.ask(peer, { type: 'branch', epoch: own.epoch, transcript: own.transcript }))
        ?.found
      if (!found) return
      if (!hasTranscript(found, own.transcript))
        return peers.charge(peer.id, COST.lie, 'it answered with another epoch than was asked for')
      unverified.unshift({ bytes: found, own, parent: { epoch: own.epoch - 1, transcript: found.parent } })
    }
    yield* this.#verifying.enter()
    for (const { bytes, own, parent } of unverified)
      if (!this.pathTo(own) && !(yield* this.#verify(bytes, parent, own === anchor, peer))) break
    this.#verifying.leave()
  }

  *#verify(epoch: EpochBytes, parent: Named, isLast: boolean, peer: RemotePeer): Task<boolean> {
    const { tasks, peers, certificates } = this.#context
    const open = this.#openAfter(parent)
    if (!open) return false
    const proved = yield* tasks.call('verify', { open, epoch, deltasAreSigned: false })
    if ('invalid' in proved)
      peers.charge(peer.id, COST.lie, `it sent an invalid epoch: ${proved.invalid.message}`)
    if ('invalid' in proved || (isLast && !certificates.vouchesFor(proved))) return false
    this.keep(proved)
    return true
  }

  /** Switches at once to a goal of the notaries whose chain is in hand. Sync fetches any other. */
  step(): void {
    const { tasks, chain, certificates } = this.#context
    for (const [name, { epoch }] of this.#kept) if (epoch <= certificates.finalEpoch) this.#kept.delete(name)
    if (isRunning(this.#adopting) || isRunning(chain.writing)) return
    const path = certificates.goals.map((goal) => this.pathTo(goal)).find((epochs) => epochs?.length)
    if (path) this.#adopting = tasks.spawn(chain.adopt(path))
  }
}

function hasTranscript({ checkpoint }: EpochBytes, transcript: Bytes): boolean {
  const header = attempt(() => decodeCheckpoint(checkpoint))
  return !(header instanceof Refusal) && equal(transcriptOf(header), transcript)
}
