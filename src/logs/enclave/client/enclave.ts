import * as z from 'zod'
import type { OutageOptions } from '../../../client/outage.ts'
import { PROOF_HEADER } from '../../../client/portable-proof.ts'
import type { CallOptions } from '../../../client/source.ts'
import { fromHex, toHex } from '../../../core/bytes.ts'
import { codeOf } from '../../../core/refusal.ts'
import { type Hex, Hex32 } from '../../../runtime/shapes.ts'
import { sleep } from '../../../runtime/sleep.ts'
import { ANCHOR_RECEIPT } from '../../anchoring/client/receipt.ts'
import { CLOCK_SKEW_MS, type Commit, signCommit, type Tags } from '../rules/commit.ts'
import { ENVELOPE, type Envelope, isSealed } from '../rules/envelope.ts'
import { EncError } from '../rules/errors.ts'
import {
  checkEvent,
  checkStamp,
  type Entry,
  EVENT,
  type Event,
  RECEIPT,
  type Receipt,
} from '../rules/event.ts'
import { checkEventProof, type EventProof, type TrustedHead } from '../rules/event-proof.ts'
import { type Filter, matches, type Range, readFilter } from '../rules/filter.ts'
import { type InclusionProof, PLACED_BUNDLE } from '../rules/log.ts'
import { checkBatch, PUSH_BATCH, type PushBatch } from '../rules/push.ts'
import { type Namespace, STATE_PROOF, type StateProof, stateHashFrom, stateKey } from '../rules/state-tree.ts'
import { type AnchoredProof, checkAnchoredProof } from './anchored-proof.ts'
import { type HeadMemory, HeadTracker, isExtension, proveBundle } from './head-tracker.ts'
import { HistoryGuard } from './history-guard.ts'
import { checked, type EnclaveLink, falseAnswer, shaped } from './link.ts'
import { follow } from './subscribe.ts'

/** How long a commit stays good. */
const COMMIT_MS = 300_000
const POLL_MS = 100

export interface PostOptions extends CallOptions {
  tags?: Tags
  /** When the node is to erase the content, in milliseconds. */
  eraseAt?: number
}

/** A role set or an event's status, as of a signed head. */
export interface ProvedState extends TrustedHead {
  value: Hex | null
  proof: StateProof
  inclusion: InclusionProof
}

const EVENTS = z.object({
  events: z.array(
    z.object({
      event: EVENT,
      status: z.enum(['active', 'updated', 'deleted']),
      updated_by: Hex32.optional(),
    }),
  ),
})
export const ANCHORED = z.object({ head: ENVELOPE, anchor: ANCHOR_RECEIPT })

export const commitExp = (nowMs = Date.now()): number => nowMs + COMMIT_MS

/** Sends a commit, and checks its receipt. Sending one again is harmless, and gets the same receipt. */
async function submit(link: EnclaveLink, commit: Commit, signal?: AbortSignal): Promise<Receipt> {
  const receipt = await link.send('/', commit, RECEIPT, signal).catch((error) => {
    if (error instanceof EncError && error.code === 'DUPLICATE' && error.context.receipt)
      return shaped(RECEIPT, error.context.receipt)
    throw error
  })
  if (receipt.hash !== commit.hash || receipt.sig !== commit.sig || !link.keys.has(receipt.sequencer))
    throw falseAnswer("the receipt is not this node's for this commit")
  checked(() => checkStamp(receipt))
  return receipt
}

/** As `submit`. If the commit's `exp` is too far ahead for the node's clock, it signs it again with an earlier one. */
export function submitOwn(link: EnclaveLink, commit: Commit, signal?: AbortSignal): Promise<Receipt> {
  return submit(link, commit, signal).catch((error) => {
    const nowMs = error instanceof EncError ? error.context.now : undefined
    if (typeof nowMs !== 'number' || commitExp(nowMs) >= commit.exp) throw error
    const { enclave, type, content = '', tags } = commit
    const exp = commitExp(nowMs)
    return submit(link, signCommit(link.identity, { enclave, type, content, tags, exp }), signal)
  })
}

/** One enclave, as one identity. Whatever it returns has been checked. */
export class Enclave {
  readonly id: Hex
  readonly #link: EnclaveLink
  readonly #heads: HeadTracker
  readonly #guard: HistoryGuard
  /** Keys that are known to have sequenced this enclave. */
  readonly #sequencers: Set<Hex>
  #lastExp = 0

  /** @internal */
  constructor(link: EnclaveLink, memory: HeadMemory, pinned?: Hex) {
    this.id = link.id
    this.#link = link
    this.#heads = new HeadTracker(link, memory, pinned)
    this.#guard = new HistoryGuard(link, this.#heads)
    this.#sequencers = new Set([pinned ?? link.node.key])
  }

  /** Content that is not text is sent as JSON. */
  async post(
    type: string,
    content: unknown = {},
    { tags = [], eraseAt, signal }: PostOptions = {},
  ): Promise<Receipt> {
    // Each commit gets its own `exp`. Otherwise two equal posts in one millisecond would count as one.
    // The last one is no guide if the clock has been set back since.
    const exp = commitExp()
    this.#lastExp = this.#lastExp > exp + CLOCK_SKEW_MS ? exp : Math.max(exp, this.#lastExp + 1)
    const text = typeof content === 'string' ? content : JSON.stringify(content)
    const fields = { enclave: this.id, type, content: text, exp: this.#lastExp, tags }
    if (eraseAt) {
      fields.exp = Math.min(fields.exp, eraseAt - 1)
      fields.tags = [...tags, ['auto-delete', String(eraseAt)]]
    }
    const commit = signCommit(this.#link.identity, fields)
    await this.#guard.check(signal)
    const { lastSeq } = this.#heads
    const receipt = await submitOwn(this.#link, commit, signal)
    if (receipt.seq <= lastSeq) await this.#guard.check(signal, true)
    await this.#heads.note(receipt)
    return receipt
  }

  update(eventId: Hex, content: unknown, options: CallOptions = {}): Promise<Receipt> {
    return this.post('Update', content, { ...options, tags: [['r', eventId, 'target']] })
  }

  delete(
    eventId: Hex,
    {
      reason = 'author',
      note,
      signal,
    }: CallOptions & { reason?: 'author' | 'moderator'; note?: string } = {},
  ): Promise<Receipt> {
    return this.post('Delete', { reason, note }, { signal, tags: [['r', eventId, 'target']] })
  }

  /** With an `endpoint`, the role's events are pushed there. */
  grant(
    role: string,
    identity: Hex,
    { endpoint, signal }: CallOptions & { endpoint?: string } = {},
  ): Promise<Receipt> {
    const type = endpoint === undefined ? 'Grant' : 'Grant_Push'
    return this.post(type, { role, identity, endpoint }, { signal })
  }

  /** Without an `identity`, the caller gives up its own role. */
  revoke(role: string, identity?: Hex, options: CallOptions = {}): Promise<Receipt> {
    return this.post(identity === undefined ? 'Revoke_Self' : 'Revoke', { role, identity }, options)
  }

  /** Checks an event. The first one from each earlier sequencer must also be proved under the present head. */
  async #accept(event: Event, signal?: AbortSignal): Promise<void> {
    checked(() => checkEvent(event))
    if (event.enclave !== this.id) throw falseAnswer('an event belongs to another enclave')
    if (this.#sequencers.has(event.sequencer)) return
    const { sequencer } = await this.head({ signal })
    if (sequencer !== event.sequencer) {
      await this.#prove(event, signal).catch((error) => {
        throw codeOf(error) === 'EVENT_NOT_FOUND'
          ? falseAnswer(`event ${event.seq} is not signed by a sequencer of this enclave`)
          : error
      })
    }
    this.#sequencers.add(event.sequencer)
  }

  /** At most `limit` events, 100 by default, and fewer if they are large. `status` is not verified: use `state` to prove it. */
  async query(filter: Filter = {}, { signal }: CallOptions = {}): Promise<Entry[]> {
    const wanted = readFilter(filter)
    await this.#guard.check(signal)
    const { events } = await this.#link.ask('/', 'Query', { filter }, EVENTS, signal)
    for (const [i, { event }] of events.entries()) {
      const step = i > 0 ? (event.seq - events[i - 1]!.event.seq) * (wanted.reverse ? -1 : 1) : 1
      if (step <= 0 || !matches(wanted, event))
        throw falseAnswer('the events are out of order, or not the ones asked for')
      await this.#accept(event, signal)
    }
    if (events.length > 0) await this.#heads.note(events.at(wanted.reverse ? 0 : -1)!.event)
    return events
  }

  /**
   * Every matching event, stored and then live, each once and in order. It resumes after a lost connection or
   * a pause, ends when the enclave is terminated, and throws when access is revoked, the log is rewritten, or no
   * WebSocket ever opens. It follows a move only if a Registry opened the enclave.
   */
  async *subscribe(
    filter: Omit<Filter, 'limit' | 'reverse'> = {},
    { signal, onOutage }: CallOptions & OutageOptions = {},
  ): AsyncGenerator<Event, void> {
    const events = follow(this.#link, filter, {
      signal,
      onOutage,
      onOpen: () => this.#guard.check(signal, true),
      accept: (event) => this.#accept(event, signal),
    })
    for await (const event of events) {
      // The stream does not wait for the memory. If that is failing, the next check says so.
      this.#heads.note(event).catch(() => undefined)
      yield event
    }
  }

  /** The present head, which must extend the last one seen. */
  head({ signal }: CallOptions = {}): Promise<TrustedHead> {
    return this.#heads.fetch(signal)
  }

  async #prove(event: Event, signal?: AbortSignal, under?: TrustedHead): Promise<EventProof> {
    const wanted = { event_id: event.id }
    const { leaf_index, ...bundle } = await this.#link.ask(
      '/bundle',
      'Bundle_Proof',
      wanted,
      PLACED_BUNDLE,
      signal,
    )
    const head = under ?? (await this.#heads.fetch(signal, leaf_index + 1))
    const proof = {
      ...head,
      event,
      bundle,
      inclusion: await proveBundle(this.#link, leaf_index, head.sth, signal),
    }
    checkEventProof(proof)
    return proof
  }

  /** Proves an event, or the one with this id, under the present head or an earlier one. It waits for the event's bundle to close. */
  async prove(
    wanted: Event | Hex,
    { signal, under }: CallOptions & { under?: TrustedHead } = {},
  ): Promise<EventProof> {
    const event =
      typeof wanted === 'string'
        ? (await this.query({ id: wanted, include_deleted: true }, { signal }))[0]?.event
        : wanted
    if (!event) throw new EncError('EVENT_NOT_FOUND', 'this enclave has no such event that you may read')
    for (;;) {
      try {
        return await this.#prove(event, signal, under)
      } catch (error) {
        if (!(error instanceof EncError) || typeof error.context.closes_at !== 'number') throw error
        await sleep(Math.min(10 * POLL_MS, Math.max(POLL_MS, error.context.closes_at - Date.now())), signal)
      }
    }
  }

  /** The present head under a signature that names this enclave, for a witness to compare with other heads. */
  async envelope({ signal }: CallOptions = {}): Promise<Envelope> {
    const envelope = await this.#link.send(`/${this.id}/head`, undefined, ENVELOPE, signal)
    if (envelope.enclave !== this.id || envelope.sequencer !== this.#link.node.key || !isSealed(envelope))
      throw falseAnswer("the envelope is not the sequencer's for this enclave")
    return envelope
  }

  /**
   * Proves an event up to the network's root, under the first anchored head that covers it, and waits for its
   * anchor receipt. The root comes from the node: give `checkAnchoredProof` one that you trust.
   */
  async proveAnchored(wanted: Event | Hex, { signal }: CallOptions = {}): Promise<AnchoredProof> {
    const { event, inclusion } = await this.prove(wanted, { signal })
    const url = `/${this.id}/anchor?size=${inclusion.li + 1}`
    for (; ; await sleep(2 * POLL_MS, signal)) {
      const found = await this.#link.send(url, undefined, ANCHORED, signal).catch((error) => {
        if (!(error instanceof EncError) || error.context.pending !== true) throw error
      })
      if (!found) continue
      const { sequencer, sth, sig } = found.head
      const now = await this.#heads.fetch(signal, sth.ts)
      if (!(await isExtension(this.#link, sth, now.sth, signal)))
        throw falseAnswer('the anchored head is of another history')
      const proof: AnchoredProof = {
        ...PROOF_HEADER,
        kind: 'event',
        ...(await this.#prove(event, signal, { sequencer, sth })),
        envelope: sig,
        anchor: found.anchor,
      }
      checkAnchoredProof(proof, fromHex(found.anchor.receipt.root))
      return proof
    }
  }

  /** An identity's roles or an event's status after `size` bundles, by default all that are closed. */
  async state(
    namespace: Namespace,
    key: Hex,
    { signal, size }: CallOptions & { size?: number } = {},
  ): Promise<ProvedState> {
    const head = await this.#heads.fetch(signal, size)
    const wanted = { namespace, key, tree_size: size ?? head.sth.ts }
    const proof = await this.#link.ask('/state', 'State_Proof', wanted, STATE_PROOF, signal)
    const inclusion = await proveBundle(this.#link, wanted.tree_size - 1, head.sth, signal)
    if (proof.k !== toHex(stateKey(namespace, key)) || stateHashFrom(proof) !== inclusion.state_hash)
      throw falseAnswer('the state proof does not hold')
    return { ...head, value: proof.v, proof, inclusion }
  }

  /** The batches that the node has queued for this identity at `url`, 100 at most. */
  async pull(
    url: string,
    pushSeq: number | number[] | Range,
    { signal }: CallOptions = {},
  ): Promise<PushBatch[]> {
    const batches = await this.#link.ask('/', 'Pull', { url, push_seq: pushSeq }, z.array(PUSH_BATCH), signal)
    for (const batch of batches) checked(() => checkBatch(batch, this.#link.node.key))
    return batches
  }
}
