import * as z from 'zod'
import { Refusal } from '../../../core/refusal.ts'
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
const CONSISTENCY = z.object({ p: Path })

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
  return (await link.send(`/${link.id}/consistency?from=${from}&to=${to}`, undefined, CONSISTENCY, signal)).p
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

  /** Fetches run one at a time. Otherwise an old answer could arrive after a newer one, and look like a rollback. */
  fetch(signal?: AbortSignal): Promise<TrustedHead> {
    return this.#turns.take(() => this.#fetch(signal))
  }

  async #fetch(signal?: AbortSignal): Promise<TrustedHead> {
    const link = this.#link
    const known = await this.#memory.load(link.id)
    const served = await link.send(`/${link.id}/sth`, undefined, SERVED_HEAD, signal)
    const { sequencer = link.node.key, ...sth } = served
    const wanted = this.#pinned ?? (link.node.isPinned ? link.node.key : sequencer)
    if (sequencer !== wanted || !isHeadOf(sequencer, sth))
      throw falseAnswer('the head is not signed by the sequencer')
    if (known && sth.ts < known.sth.ts)
      throw new Refusal(
        'HEAD_ROLLED_BACK',
        `the node has ${sth.ts} bundles, after a head with ${known.sth.ts}; it is behind, or has dropped events`,
      )
    if (known && !(await isExtension(link, known.sth, sth, signal)))
      throw new Refusal(
        'HISTORY_REWRITTEN',
        `the head of ${sth.ts} bundles does not extend the one of ${known.sth.ts} seen before; do not trust this node`,
      )
    if (sth.sig !== known?.sth.sig) await this.#memory.save(link.id, { ...known, sequencer, sth })
    return { sequencer, sth }
  }
}
