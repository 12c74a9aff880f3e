// A head covers only closed bundles. So a client also remembers the last event that it saw, and checks that the log
// still has it.

import { codeOf, Refusal } from '../../../core/refusal.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import { EncError } from '../rules/errors.ts'
import type { TrustedHead } from '../rules/event-proof.ts'
import { isInBundle, PLACED_BUNDLE } from '../rules/log.ts'
import { type HeadTracker, proveBundle, type SeenEvent } from './head-tracker.ts'
import type { EnclaveLink } from './link.ts'

/** How long a check holds good, so that a busy client does not pay for one with each request. */
const TRUSTED_MS = 5000

/** Notices a log that has lost or changed anything that this client has seen. */
export class HistoryGuard {
  readonly #link: EnclaveLink
  readonly #heads: HeadTracker
  #checking: { untilMs: number; done: Promise<void> } | undefined

  constructor(link: EnclaveLink, heads: HeadTracker) {
    this.#link = link
    this.#heads = heads
  }

  /** Call it before relying on the node. It asks only if `isDue`, or if the last check is a few seconds old. */
  async check(signal: AbortSignal | undefined, isDue = false): Promise<void> {
    if (isDue || !this.#checking || steadyMs() > this.#checking.untilMs)
      this.#checking = { untilMs: steadyMs() + TRUSTED_MS, done: this.#check(signal) }
    await this.#checking.done.catch((error) => {
      this.#checking = undefined
      throw error
    })
  }

  async #check(signal: AbortSignal | undefined): Promise<void> {
    const known = await this.#heads.known()
    const head = await this.#heads.fetch(signal).catch((error) => {
      // A replica may rightly be behind, and so may a node that the enclave has left.
      const isBehind = codeOf(error) === 'HEAD_ROLLED_BACK' || codeOf(error) === 'UNAVAILABLE'
      if (!isBehind || known?.sequencer === this.#link.node.key) throw error
    })
    if (head && known?.last?.sequencer === this.#link.node.key)
      await this.#checkHeld(known.last, head, signal)
  }

  async #checkHeld(
    { id, seq }: SeenEvent,
    { sth }: TrustedHead,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    const link = this.#link
    const rewritten = new Refusal(
      'HISTORY_REWRITTEN',
      `the log no longer has event ${seq}, ${id}, which was seen before; the node has lost or replaced it; to trust it afresh, remove this enclave's saved head`,
    )
    const place = await link
      .ask('/bundle', 'Bundle_Proof', { event_id: id, seq }, PLACED_BUNDLE, signal)
      .catch((error) => {
        if (!(error instanceof EncError)) throw error
        const isThere = error.context.closes_at !== undefined || error.context.is_hidden === true
        if (error.code === 'EVENT_NOT_FOUND' && !isThere) throw rewritten
        // An identity that may read nothing can be shown no proof.
        if (error.code !== 'EVENT_NOT_FOUND' && error.code !== 'UNAUTHORIZED') throw error
      })
    // Its bundle may have closed since the head was fetched. Then the next check proves it.
    if (!place || place.leaf_index >= sth.ts) return
    if (!isInBundle(id, place, (await proveBundle(link, place.leaf_index, sth, signal)).events_root))
      throw rewritten
  }
}
