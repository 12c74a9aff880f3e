import { type Bytes, toHex } from '../../core/bytes.ts'
import { H } from '../../core/hash.ts'
import { type Delta, decodeDelta } from '../../protocol/delta.ts'
import { type Anchor, matchesAnchor } from '../../protocol/epoch.ts'
import type { ProvedEpoch } from '../../protocol/proved-epoch.ts'
import { RecentMap } from '../../runtime/recent-map.ts'
import type { Context } from '../context.ts'
import type { Branches } from './branches.ts'

/** The writes of this notary's last 64 full checkpoints. */
const MAX_REMEMBERED_WRITES = 4096
const MAX_OWN_EPOCHS = 4
/**
 * If so many rounds have failed, the notaries may be on forks that are too long to fetch from each other. Every
 * second round then proposes only a few epochs, which anyone can fetch.
 */
const HOPEFUL_ROUNDS = 4
const FEW_EPOCHS = 4

/** A write that is mined again is a new delta, with the same signer and ops. */
const writeIn = ({ publicKey, ops }: Delta): string =>
  toHex(H('', publicKey, ...ops.flatMap(({ key, payload }) => [key, payload])))

/** Which anchor a notary proposes, and which it may vote for. */
export class Proposals {
  readonly #context: Context
  readonly #branches: Branches
  readonly #skewMs: number
  readonly #includes: (epoch: number, deltaId: Bytes) => boolean
  readonly #packed = new RecentMap<string, true>(MAX_REMEMBERED_WRITES)
  /** Our latest checkpoints, each with those of its deltas whose writes an earlier one of ours had too. */
  readonly #own = new RecentMap<number, { proved: ProvedEpoch; retriedIds: Bytes[] }>(MAX_OWN_EPOCHS)

  constructor(
    context: Context,
    branches: Branches,
    skewMs: number,
    includes: (epoch: number, deltaId: Bytes) => boolean,
  ) {
    this.#context = context
    this.#branches = branches
    this.#skewMs = skewMs
    this.#includes = includes
  }

  noteOwn(proved: ProvedEpoch): void {
    const writes = proved.deltas.map((bytes) => writeIn(decodeDelta(bytes)))
    const retriedIds = proved.deltaIds.filter((_, i) => this.#packed.has(writes[i]!))
    for (const write of writes) this.#packed.set(write, true)
    this.#own.set(proved.epoch, { proved, retriedIds })
  }

  /**
   * The last ended epoch of our chain, or our own checkpoint for it if the chain leaves a write out for the second
   * time. Honest builders often differ by a late delta, and undoing an epoch for each of those would lose as many.
   */
  choose(round: number): Anchor | null {
    const { tasks, clock, chain, certificates } = this.#context
    const reach = round < HOPEFUL_ROUNDS || round % 2 === 0 ? Infinity : certificates.latestEpoch + FEW_EPOCHS
    const epoch = Math.min(chain.open.epoch - 1, clock.epochAt(tasks.nowMs) - 1, reach)
    if (epoch <= certificates.latestEpoch) return null
    const own = this.#own.get(epoch)
    if (own?.retriedIds.some((id) => !this.#includes(epoch, id))) {
      this.#branches.keep(own.proved)
      if (this.isValid(own.proved)) return own.proved
    }
    return chain.view.entry(epoch) ?? null
  }

  /** Whether we have verified the anchor's chain, and it descends from the last certificate. Null if we lack it. */
  isValid(anchor: Anchor): boolean | null {
    const { tasks, clock, chain, certificates } = this.#context
    if (anchor.epoch <= certificates.latestEpoch) return false
    // No notary may end an epoch's gathering early.
    if (anchor.epoch > clock.dueEpochAt(tasks.nowMs + this.#skewMs)) return null
    const path = this.#branches.pathTo(anchor)
    if (!path) return null
    const lastFixed = Math.max(certificates.finalEpoch, chain.policy.anchor?.epoch ?? -1)
    const last = path.at(-1) ?? chain.view.entry(anchor.epoch)!
    return (path[0]?.epoch ?? Infinity) > lastFixed && matchesAnchor(last, anchor)
  }
}
