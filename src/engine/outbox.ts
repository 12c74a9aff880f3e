import { type Bytes, equal } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import { planAttempt, turnOf } from '../protocol/bidding.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import { CAP } from '../protocol/constants.ts'
import { categoryOf } from '../protocol/delta.ts'
import type { Attempt, Write } from '../protocol/write.ts'
import type { Context } from './context.ts'
import type { Ref } from './effects.ts'
import type { Health } from './health.ts'
import { findLostAttempts, type OutboxChain } from './lost-attempts.ts'
import type { Pool } from './pool.ts'
import { type Future, isRunning, type Task } from './tasks.ts'

/** Writes that wait to be included, and all that are tracked. The oldest finished one gives way to a new one. */
export const MAX_PENDING = 1000
const MAX_TRACKED = 20_000
/** The share of a category's cap that the outbox fills, so that its writes do not outbid each other. */
const OWN_SHARE = 3 / 4

export interface OutboxSetup extends OutboxChain {
  /** The stored writes, oldest first. */
  writes: Write[]
  publicKey: Bytes
}

export interface WriteReport {
  write: Write
  status: WriteStatus
  landed: Attempt | undefined
}

/**
 * Mines a user's ops again until they land. They cannot land twice on one chain: an attempt is stored before
 * anyone sees it, is mined only on a parent that includes no earlier one, and is marked for that parent alone.
 */
export class Outbox {
  readonly #context: Context
  readonly #pool: Pool
  readonly #health: Health
  readonly #setup: OutboxSetup
  readonly #writes = new Map<string, Write>()
  readonly #landed = new Map<Write, Attempt>()
  /** Writes that the chain does not include, dropped ones too: a reorganisation can still bring an attempt in. */
  readonly #unlanded = new Set<Write>()
  /** The writes that have had their turn on the present head, and how many deltas that made in each category. */
  #served = new Set<Write>()
  #offered = [0, 0, 0]
  /** Every write has had its turn, so that a step need not go through them again. */
  #isAllServed = false
  /** The clock's epoch when the node started. A restored write's original may have an attempt on its way into that one. */
  #firstEpoch: number | undefined
  #working: Future<void> | undefined
  #mining: { write: Write; call: Future<unknown> } | undefined

  constructor(context: Context, pool: Pool, health: Health, setup: OutboxSetup) {
    this.#health = health
    this.#context = context
    this.#pool = pool
    this.#setup = setup
    for (const write of setup.writes) this.#track(write)
    this.#review(0, true)
    context.chain.onMove((fromEpoch, undone) => {
      if (this.#mining) context.tasks.cancel(this.#mining.call)
      this.#served = new Set()
      this.#isAllServed = false
      this.#offered = [0, 0, 0]
      this.#review(fromEpoch, undone > 0)
    })
  }

  #track(write: Write): void {
    this.#isAllServed = false
    this.#writes.set(write.id, write)
    this.#unlanded.add(write)
  }

  #review(fromEpoch: number, wasUndone: boolean): void {
    for (const [write, { epoch }] of wasUndone ? this.#landed : []) {
      if (epoch < fromEpoch) continue
      this.#landed.delete(write)
      this.#unlanded.add(write)
    }
    this.#findLanded(fromEpoch)
    const unsure = [...this.#unlanded].filter(({ unsureFrom }) => unsureFrom !== undefined)
    if (unsure.length === 0) return
    const found = findLostAttempts(this.#context, this.#setup, {
      unsure,
      all: () => this.#writes.values(),
      fromEpoch,
    })
    for (const write of found) this.#context.tasks.call('saveWrite', { write })
    if (found.length > 0) this.#findLanded(fromEpoch)
  }

  #findLanded(fromEpoch: number): void {
    for (const write of this.#unlanded) {
      const landed = write.attempts.find(
        ({ epoch, deltaId }) => epoch >= fromEpoch && this.#setup.includes(epoch, deltaId),
      )
      if (!landed) continue
      this.#landed.set(write, landed)
      this.#unlanded.delete(write)
    }
  }

  get pendingCount(): number {
    let count = 0
    for (const write of this.#unlanded) if (!write.dropReason) count++
    return count
  }

  /** A report without its status, which takes longer to tell. */
  find(id: string): Omit<WriteReport, 'status'> | undefined {
    const write = this.#writes.get(id)
    return write && { write, landed: this.#landed.get(write) }
  }

  report(id: string, nowMs: number): WriteReport | undefined {
    const found = this.find(id)
    if (!found) return undefined
    const { write, landed } = found
    const waiting = write.dropReason ? 'dropped' : 'pending'
    return { write, landed, status: landed ? this.#health.statusOf(landed.epoch, nowMs) : waiting }
  }

  ids(): string[] {
    return [...this.#writes.keys()]
  }

  /** The verdict follows once the write is on disk. A repeated id changes nothing. */
  *add(ref: Ref, write: Write): Task {
    const { tasks } = this.#context
    const known = this.#writes.get(write.id)
    if (!known && !this.#makeRoom()) {
      const message = `the outbox is full (${MAX_PENDING} pending or ${MAX_TRACKED} unfinished writes); try again later`
      return tasks.giveVerdict(ref, { verdict: 'ignore', code: 'OUTBOX_FULL', message })
    }
    if (!known) this.#track(write)
    yield* tasks.call('saveWrite', { write: known ?? write })
    tasks.giveVerdict(ref, { verdict: known ? 'duplicate' : 'accept' })
  }

  /** Makes no more attempts. One that peers already have may still land. The verdict follows once that is on disk. */
  *cancel(ref: Ref, id: string): Task {
    const { tasks } = this.#context
    const write = this.#writes.get(id)
    if (write && this.#mining?.write === write) tasks.cancel(this.#mining.call)
    if (write && !write.dropReason) yield* this.#drop(write, 'its user cancelled it')
    tasks.giveVerdict(ref, { verdict: 'accept' })
  }

  #makeRoom(): boolean {
    if (this.pendingCount >= MAX_PENDING) return false
    if (this.#writes.size < MAX_TRACKED) return true
    const { chain, certificates } = this.#context
    const hasFinality = chain.policy.finalityMs !== Infinity || certificates.succession !== null
    for (const [id, write] of this.#writes) {
      const { status } = this.report(id, this.#context.tasks.nowMs)!
      if (status !== 'final' && status !== 'dropped' && (hasFinality || status !== 'settled')) continue
      this.#writes.delete(id)
      this.#landed.delete(write)
      this.#unlanded.delete(write)
      this.#context.tasks.call('forgetWrite', { id })
      return true
    }
    return false
  }

  step(): void {
    const { tasks, clock, chain } = this.#context
    this.#firstEpoch ??= clock.epochAt(tasks.nowMs)
    if (this.#isAllServed) return
    // Once the open epoch's checkpoint is due, a new delta would miss it.
    if (tasks.nowMs >= clock.dueAtMs(chain.open.epoch)) return
    for (const write of this.#unlanded) {
      if (isRunning(this.#working)) return
      if (write.dropReason || this.#served.has(write)) continue
      this.#served.add(write)
      if (write.unsureFrom !== undefined && chain.open.epoch === this.#firstEpoch) continue
      const [turn, category] = [turnOf(write, chain.open), categoryOf(write.ops)]
      if (turn === 'resting' || this.#offered[category]!++ >= CAP[category] * OWN_SHARE) continue
      if (turn === 'due') this.#working = tasks.spawn(this.#attempt(write))
      // After a restart or a reorganisation, peers may have lost it.
      else if (write.lastDelta && equal(write.attempts.at(-1)!.parent, chain.open.prevTranscript))
        this.#pool.offer({ ref: null, bytes: write.lastDelta })
    }
    this.#isAllServed = true
  }

  *#drop(write: Write, reason: string): Task {
    write.dropReason = reason
    this.#context.tasks.notice({ kind: 'write-dropped', id: write.id, reason })
    yield* this.#context.tasks.call('saveWrite', { write })
  }

  *#attempt(write: Write): Task {
    const { tasks, chain } = this.#context
    const { open, head } = chain
    const ground = {
      open,
      parents: this.#pool.tips(),
      publicKey: this.#setup.publicKey,
      lastMeta: head?.score,
    }
    const plan = attempt(() => planAttempt(write, ground))
    // An op that names its owner is valid only under the key that the node had when it took the write.
    if (plan instanceof Refusal) return yield* this.#drop(write, `${plan.message}; has node.key changed?`)
    if (typeof plan === 'string') return yield* this.#drop(write, plan)

    const { unmined, bits, maxTries } = plan
    const mining = tasks.call('mine', { open, ops: write.ops, parents: unmined.parents, bits, maxTries })
    this.#mining = { write, call: mining }
    const { delta, tries } = yield* mining
    this.#mining = undefined
    write.spentWork += tries
    // A write that was not mined in time goes to the back, or it would use up every epoch and block the others.
    if (!delta && this.#unlanded.delete(write)) this.#unlanded.add(write)
    const isUsable = delta !== null && chain.open === open && !write.dropReason
    if (isUsable) {
      write.attempts.push({ epoch: open.epoch, parent: open.prevTranscript, deltaId: delta.id })
      write.lastDelta = delta.bytes
    }
    yield* tasks.call('saveWrite', { write })
    if (isUsable && !write.dropReason) this.#pool.offer({ ref: null, bytes: delta.bytes })
  }
}
