import * as z from 'zod'
import { Refusal } from '../../../core/refusal.ts'
import { type Hex, Hex32 } from '../../../runtime/shapes.ts'
import { Turns } from '../../../runtime/turns.ts'
import type { TrustedHead } from '../rules/event-proof.ts'
import { extendsHead, isHeadOf, Path, SIGNED_HEAD, type SignedHead } from '../rules/log.ts'
import { type EnclaveLink, falseAnswer } from './link.ts'

/** A replica names the sequencer whose head it serves. */
export const SERVED_HEAD = SIGNED_HEAD.extend({ sequencer: Hex32.optional() })
const CONSISTENCY = z.object({ p: Path })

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
  readonly #link: EnclaveLink
  readonly #memory: HeadMemory
  readonly #pinned: Hex | undefined
  readonly #turns = new Turns()

  constructor(link: EnclaveLink, memory: HeadMemory, pinned?: Hex) {
    this.#link = link
    this.#memory = memory
    this.#pinned = pinned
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
    if (sth.sig !== known?.sth.sig) await this.#memory.save(link.id, { sequencer, sth })
    return { sequencer, sth }
  }
}
