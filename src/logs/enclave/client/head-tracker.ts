import * as z from 'zod'
import { staleAnswer, uncached } from '../../../client/outage.ts'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { type Hex, Hex32, Uint } from '../../../runtime/shapes.ts'
import { Turns } from '../../../runtime/turns.ts'
import type { Stamp } from '../rules/event.ts'
import type { TrustedHead } from '../rules/event-proof.ts'
import { TRUSTED_HEAD } from '../rules/event-proof.ts'
import {
  extendsHead,
  INCLUSION_PROOF,
  type InclusionProof,
  isHeadOf,
  isInLog,
  Path,
  SIGNED_HEAD,
  type SignedHead,
} from '../rules/log.ts'
import { type EnclaveLink, falseAnswer } from './link.ts'

/** A replica names the sequencer whose head it serves. */
export const SERVED_HEAD = SIGNED_HEAD.extend({ sequencer: Hex32.optional() })
const CONSISTENCY = z.object({ ts1: Uint.optional(), ts2: Uint.optional(), p: Path })

export type SeenEvent = Pick<Stamp, 'id' | 'seq' | 'sequencer'>

/** A head, and the last event that the client has seen, which may be in a bundle that is still open. */
export type SeenHead = TrustedHead & { last?: SeenEvent }
export const SEEN_HEAD = TRUSTED_HEAD.extend({
  last: z.object({ id: Hex32, seq: Uint, sequencer: Hex32 }).optional(),
})

/** Where a client keeps the last head of each enclave between runs. */
export interface HeadMemory {
  load(enclave: Hex): Promise<TrustedHead | undefined> | TrustedHead | undefined
  save(enclave: Hex, head: TrustedHead): Promise<unknown> | unknown
}

export function memoryInProcess(): HeadMemory {
  const heads = new Map<Hex, TrustedHead>()
  return { load: (enclave) => heads.get(enclave), save: (enclave, head) => heads.set(enclave, head) }
}

export async function consistencyPath(
  link: EnclaveLink,
  from: number,
  to: number,
  signal?: AbortSignal,
): Promise<Hex[]> {
  const url = uncached(`/${link.id}/consistency?from=${from}&to=${to}`)
  const { ts1 = from, ts2 = to, p } = await link.send(url, undefined, CONSISTENCY, signal)
  if (ts1 === from && ts2 === to) return p
  throw staleAnswer(`the proof is from ${ts1} to ${ts2} bundles, and not from ${from} to ${to}`)
}

export async function proveBundle(
  link: EnclaveLink,
  index: number,
  sth: SignedHead,
  signal?: AbortSignal,
): Promise<InclusionProof> {
  const wanted = { leaf_index: index, tree_size: sth.ts }
  const inclusion = await link.ask('/inclusion', 'Inclusion_Proof', wanted, INCLUSION_PROOF, signal)
  if (inclusion.li !== index || !isInLog(inclusion, sth)) throw falseAnswer('a bundle is not under the head')
  return inclusion
}

/** Whether `newer` extends `older`. It asks the node for a proof only if the sizes call for one. */
export async function isExtension(
  link: EnclaveLink,
  older: SignedHead,
  newer: SignedHead,
  signal?: AbortSignal,
): Promise<boolean> {
  const isPlain = older.ts === 0 || older.ts >= newer.ts
  const path = isPlain ? [older.r] : await consistencyPath(link, older.ts, newer.ts, signal)
  return extendsHead(older, newer, path)
}

const rewritten = (served: SignedHead, known: SignedHead): Refusal =>
  new Refusal(
    'HISTORY_REWRITTEN',
    `the head of ${served.ts} bundles does not extend the one of ${known.ts} seen before; do not trust this node`,
  )

/** Accepts a head only if it extends the last one, across a change of sequencer too (E13). */
export class HeadTracker {
  /** Of the latest event that has been noted or loaded. */
  lastSeq = -1
  readonly #link: EnclaveLink
  readonly #memory: HeadMemory
  readonly #pinned: Hex | undefined
  readonly #turns = new Turns()
  #unsaved: SeenEvent | undefined
  #saving = Promise.resolve()

  constructor(link: EnclaveLink, memory: HeadMemory, pinned?: Hex) {
    this.#link = link
    this.#memory = memory
    this.#pinned = pinned
  }

  async known(): Promise<SeenHead | undefined> {
    const known: SeenHead | undefined = await this.#turns.take(() => this.#memory.load(this.#link.id))
    this.lastSeq = Math.max(this.lastSeq, known?.last?.seq ?? -1)
    return known
  }

  /** Remembers an event, if it is the latest so far. Events that come while one is being saved share the next save. */
  note({ id, seq, sequencer }: SeenEvent): Promise<void> {
    this.lastSeq = Math.max(this.lastSeq, seq)
    const isQueued = this.#unsaved !== undefined
    if (seq > (this.#unsaved?.seq ?? -1)) this.#unsaved = { id, seq, sequencer }
    if (isQueued) return this.#saving
    this.#saving = this.#turns.take(async () => {
      const last = this.#unsaved!
      this.#unsaved = undefined
      const known: SeenHead | undefined = await this.#memory.load(this.#link.id)
      const seen = known && last.seq > (known.last?.seq ?? -1) && { ...known, last }
      if (seen) await this.#memory.save(this.#link.id, seen)
    })
    return this.#saving
  }

  /**
   * Fetches run one at a time, so that an old answer cannot arrive after a newer one. `leastSize` is how many bundles
   * the caller has reason to expect.
   */
  fetch(signal?: AbortSignal, leastSize = 0): Promise<TrustedHead> {
    return this.#turns.take(() => this.#fetch(leastSize, signal))
  }

  async #fetch(leastSize: number, signal?: AbortSignal): Promise<TrustedHead> {
    const link = this.#link
    const known = await this.#memory.load(link.id)
    const url = `/${link.id}/sth`
    let head = await this.#checked(url, known, signal)
    if (head.sth.ts < Math.max(leastSize, known?.sth.ts ?? 0))
      head = await this.#checked(uncached(url), known, signal)
    // A cache that ignores the query. The node has just proved that it still has the known head.
    if (known && head.sth.ts < known.sth.ts) return { sequencer: known.sequencer, sth: known.sth }
    if (head.sth.sig !== known?.sth.sig) await this.#memory.save(link.id, { ...known, ...head })
    return head
  }

  /** A signed head of the same history as `known`, which may be an earlier one. */
  async #checked(url: string, known: TrustedHead | undefined, signal?: AbortSignal): Promise<TrustedHead> {
    const link = this.#link
    const served = await link.send(url, undefined, SERVED_HEAD, signal)
    const { sequencer = link.node.key, ...sth } = served
    const wanted = this.#pinned ?? (link.node.isPinned ? link.node.key : sequencer)
    if (sequencer !== wanted || !isHeadOf(sequencer, sth))
      throw falseAnswer('the head is not signed by the sequencer')
    if (known && sth.ts < known.sth.ts) await this.#checkMerelyOld({ sequencer, sth }, known, signal)
    else if (known && !(await isExtension(link, known.sth, sth, signal))) throw rewritten(sth, known.sth)
    return { sequencer, sth }
  }

  /** A cache and a node that has lost bundles serve the same old head. But behind a cache, the node can still prove the newer one. */
  async #checkMerelyOld(served: TrustedHead, known: TrustedHead, signal?: AbortSignal): Promise<void> {
    const rolledBack = new Refusal(
      'HEAD_ROLLED_BACK',
      `the node has ${served.sth.ts} bundles, after a head with ${known.sth.ts}; it is behind, or has dropped events`,
    )
    if (served.sequencer !== known.sequencer || served.sth.t > known.sth.t) throw rolledBack
    // No proof starts from the empty log.
    const older = served.sth.ts > 0 ? served.sth : known.sth
    const path = await consistencyPath(this.#link, older.ts, known.sth.ts, signal).catch((error) => {
      throw codeOf(error) === 'INVALID_RANGE' ? rolledBack : error
    })
    if (!extendsHead(older, known.sth, path)) throw rewritten(served.sth, known.sth)
  }
}
