import { type Bytes, equal } from '../core/bytes.ts'
import { bitsToMine, reasonToStop } from '../protocol/bidding.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import { CAP } from '../protocol/constants.ts'
import { categoryOf } from '../protocol/delta.ts'
import { unminedDelta } from '../protocol/mining.ts'
import { bidOf, requiredBits } from '../protocol/ticket.ts'
import type { Attempt, Write } from '../protocol/write.ts'
import type { Context } from './context.ts'
import type { Ref } from './effects.ts'
import type { Pool } from './pool.ts'
import { type Future, isRunning, type Task } from './tasks.ts'

/** Writes that wait to be included, and all that are tracked. The oldest finished one gives way to a new one. */
const MAX_PENDING = 1000
const MAX_TRACKED = 20_000
/** The share of a category's cap that the outbox fills, so that its writes do not outbid each other. */
const OWN_SHARE = 3 / 4

export interface OutboxSetup {
  /** The stored writes, oldest first. */
  writes: Write[]
  publicKey: Bytes
  /** Whether the held chain includes a delta. */
  includes(epoch: number, deltaId: Bytes): boolean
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
  readonly #setup: OutboxSetup
  readonly #writes = new Map<string, Write>()
  readonly #landed = new Map<Write, Attempt>()
  /** Writes that the chain does not include, dropped ones too: a reorganisation can still bring an attempt in. */
  readonly #unlanded = new Set<Write>()
  /** The writes that have had their turn on the present head, and how many deltas that made in each category. */
  #served = new Set<Write>()
  #offered = [0, 0, 0]
  #working: Future<void> | undefined
  #mining: Future<unknown> | undefined

  constructor(context: Context, pool: Pool, setup: OutboxSetup) {
    this.#context = context
    this.#pool = pool
    this.#setup = setup
    for (const write of setup.writes) this.#track(write)
    this.#review(0, true)
    context.chain.onMove((fromEpoch, undone) => {
      if (this.#mining) context.tasks.cancel(this.#mining)
      this.#served = new Set()
      this.#offered = [0, 0, 0]
      this.#review(fromEpoch, undone > 0)
    })
  }

  #track(write: Write): void {
    this.#writes.set(write.id, write)
    this.#unlanded.add(write)
  }

  #review(fromEpoch: number, wasUndone: boolean): void {
    for (const [write, attempt] of wasUndone ? this.#landed : []) {
      if (attempt.epoch < fromEpoch) continue
      this.#landed.delete(write)
      this.#unlanded.add(write)
    }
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
    return [...this.#unlanded].filter((write) => !write.dropReason).length
  }

  report(id: string, nowMs: number): WriteReport | undefined {
    const write = this.#writes.get(id)
    if (!write) return undefined
    const { chain } = this.#context
    const landed = this.#landed.get(write)
    const waiting = write.dropReason ? 'dropped' : 'pending'
    return { write, landed, status: landed ? chain.choice.statusOf(landed.epoch, nowMs) : waiting }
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
      return tasks.rule(ref, { verdict: 'ignore', code: 'OUTBOX_FULL', message })
    }
    if (!known) this.#track(write)
    yield* tasks.call('saveWrite', { write: known ?? write })
    tasks.rule(ref, { verdict: known ? 'duplicate' : 'accept' })
  }

  #makeRoom(): boolean {
    if (this.pendingCount >= MAX_PENDING) return false
    if (this.#writes.size < MAX_TRACKED) return true
    const hasFinality = this.#context.chain.policy.finalityMs !== Infinity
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
    // Once the open epoch's checkpoint is due, a new delta would miss it.
    if (tasks.nowMs >= clock.dueAtMs(chain.open.epoch)) return
    for (const write of this.#unlanded) {
      if (isRunning(this.#working)) return
      if (write.dropReason || this.#served.has(write)) continue
      this.#served.add(write)
      const category = categoryOf(write.ops)
      if (this.#offered[category]!++ < CAP[category] * OWN_SHARE)
        this.#working = tasks.spawn(this.#attempt(write))
    }
  }

  *#attempt(write: Write): Task {
    const { tasks, chain } = this.#context
    const { open, head } = chain
    const { ops, attempts } = write
    const earlier = attempts.find(({ parent }) => equal(parent, open.prevTranscript))
    if (earlier) {
      if (earlier === attempts.at(-1)) this.#pool.offer({ ref: null, bytes: write.lastDelta! })
      return
    }

    const parents = this.#pool.tips()
    const unmined = unminedDelta(open, ops, parents, this.#setup.publicKey)
    const bits = bitsToMine({
      category: unmined.category,
      requiredBits: requiredBits(unmined, open),
      surplus: write.surplus,
      lastMeta: head?.score,
      missedZ: attempts.at(-1)?.z,
    })
    const maxTries = write.maxWork - write.spentWork
    write.dropReason = reasonToStop(bits, maxTries, attempts.length)
    if (write.dropReason) {
      tasks.notice({ kind: 'write-dropped', id: write.id, reason: write.dropReason })
      yield* tasks.call('saveWrite', { write })
      return
    }

    const mining = tasks.call('mine', { open, ops, parents: unmined.parents, bits, maxTries })
    this.#mining = mining
    const { delta, tries } = yield* mining
    this.#mining = undefined
    write.spentWork += tries
    const isUsable = delta !== null && chain.open === open
    if (isUsable) {
      attempts.push({
        epoch: open.epoch,
        parent: open.prevTranscript,
        deltaId: delta.id,
        z: bidOf(delta, open).z,
      })
      write.lastDelta = delta.bytes
    }
    yield* tasks.call('saveWrite', { write })
    if (isUsable) this.#pool.offer({ ref: null, bytes: delta.bytes })
  }
}
