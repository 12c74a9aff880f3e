import { type Bytes, equal, toHex } from '../../core/bytes.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { decodeCheckpoint } from '../../protocol/checkpoint.ts'
import { type Anchor, type OpenEpoch, openAfter, transcriptOf } from '../../protocol/epoch.ts'
import { bytesIn, type EpochBytes, type ProvedEpoch, sizeOf } from '../../protocol/proved-epoch.ts'
import type { Context } from '../context.ts'
import { COST } from '../peers.ts'
import type { RemotePeer } from '../remote-peer.ts'
import { backwards } from '../sync/fork-point.ts'
import { type Future, isRunning, Slots, type Task } from '../tasks.ts'

/** A proposal is not fetched if it adds more than this to what we have. Sync settles so long a fork. */
const MAX_BRANCH = { epochs: 256, bytes: 4 * 2 ** 20 }
/** Room for every branch that a dishonest notary can propose in one round, beside the one that was prevoted for. */
const MAX_KEPT = { epochs: 8 * MAX_BRANCH.epochs, bytes: 8 * MAX_BRANCH.bytes }
/** A node that is further behind a proposal leaves catching up to sync. */
const MAX_EPOCHS_AHEAD = 8
/** A peer may relay a proposal and withhold its chain. So another is asked after this wait, which then grows. */
const HEDGE = { firstMs: 150, growth: 1.5, asks: 7 }

type Named = Pick<Anchor, 'epoch' | 'transcript'>

/**
 * Verified epochs that no certificate covers yet, on our chain or beside it. A notary may propose a checkpoint that
 * lost to another, so peers must be able to verify and pass on a branch without switching to it.
 */
export class Branches {
  readonly #context: Context
  readonly #kept = new Map<string, ProvedEpoch>()
  readonly #verifying = new Slots(1)
  #keptBytes = 0
  #prunedEpoch = -1
  #adopting: Future<unknown> | undefined

  constructor(context: Context) {
    this.#context = context
    context.chain.onMove((_fromEpoch, _undone, epochs) => {
      for (const proved of epochs) if (proved.epoch > context.certificates.latestEpoch) this.keep(proved)
    })
  }

  keep(proved: ProvedEpoch): void {
    if (proved.epoch <= this.#context.certificates.finalEpoch) return
    const name = toHex(proved.transcript)
    this.#forget(name)
    this.#kept.set(name, proved)
    this.#keptBytes += sizeOf(proved)
    while (this.#kept.size > MAX_KEPT.epochs || this.#keptBytes > MAX_KEPT.bytes)
      this.#forget(this.#kept.keys().next().value!)
  }

  #forget(name: string): void {
    const proved = this.#kept.get(name)
    if (proved) this.#keptBytes -= sizeOf(proved)
    this.#kept.delete(name)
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
      anchor.epoch < chain.open.epoch + MAX_EPOCHS_AHEAD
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
    const { peers, chain, certificates } = this.#context
    const unverified: EpochBytes[] = []
    let parent: Named = anchor
    while (!this.pathTo(parent)) {
      const from = Math.max(certificates.finalEpoch + 1, anchor.epoch + 1 - MAX_BRANCH.epochs)
      if (parent.epoch < from || bytesIn(unverified) >= MAX_BRANCH.bytes) return
      const { epoch, transcript } = parent
      const ours = backwards(from, Math.min(epoch, chain.open.epoch - 1))
      const have = ours.flatMap((each) => chain.view.entry(each)?.transcript ?? [])
      const found = (yield* peers.ask(peer, { type: 'branch', epoch, transcript, from, have }))?.found
      if (!found) return
      if (!hasTranscript(found.epochs.at(-1)!, transcript))
        return peers.charge(peer.id, COST.lie, 'it answered with another epoch than was asked for')
      unverified.unshift(...found.epochs)
      parent = { epoch: epoch - found.epochs.length, transcript: found.parent }
    }
    yield* this.#verifying.enter()
    const open = this.pathTo(anchor) ? null : this.#openAfter(parent)
    const branch = open ? yield* this.#verify(open, unverified, peer) : []
    this.#verifying.leave()
    if (branch.length === 0 || !certificates.vouchesFor(branch.at(-1)!)) return
    // Anyone may have signed the earlier checkpoints, so they must not replace those that we have.
    for (const proved of branch) if (!this.find(proved) && !chain.holds(proved)) this.keep(proved)
  }

  /** All of the epochs, or none if one is invalid. */
  *#verify(first: OpenEpoch, epochs: EpochBytes[], peer: RemotePeer): Task<ProvedEpoch[]> {
    const { tasks, peers } = this.#context
    const branch: ProvedEpoch[] = []
    for (const epoch of epochs) {
      const open = branch.length > 0 ? openAfter(branch.at(-1)!) : first
      const proved = yield* tasks.call('verify', { open, epoch, deltasAreSigned: false })
      if ('invalid' in proved) {
        peers.charge(peer.id, COST.lie, `it sent an invalid epoch: ${proved.invalid.message}`)
        return []
      }
      branch.push(proved)
    }
    return branch
  }

  /** Switches at once to a goal of the notaries whose chain is in hand. Sync fetches any other. */
  step(): void {
    const { tasks, chain, certificates } = this.#context
    const { finalEpoch } = certificates
    if (finalEpoch > this.#prunedEpoch)
      for (const [name, { epoch }] of this.#kept) if (epoch <= finalEpoch) this.#forget(name)
    this.#prunedEpoch = finalEpoch
    if (isRunning(this.#adopting) || isRunning(chain.writing)) return
    const path = certificates.goals.map((goal) => this.pathTo(goal)).find((epochs) => epochs?.length)
    if (path) this.#adopting = tasks.spawn(chain.adopt(path))
  }
}

function hasTranscript({ checkpoint }: EpochBytes, transcript: Bytes): boolean {
  const header = attempt(() => decodeCheckpoint(checkpoint))
  return !(header instanceof Refusal) && equal(transcriptOf(header), transcript)
}
