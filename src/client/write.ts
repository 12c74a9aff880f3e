import { type Bytes, compare, equal } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import {
  DEFAULT_MAX_WORK,
  DEFAULT_SURPLUS,
  planAttempt,
  type Retried,
  type Tried,
  turnOf,
} from '../protocol/bidding.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import type { Delta } from '../protocol/delta.ts'
import type { OpenEpoch } from '../protocol/epoch.ts'
import { MAX_PROOF_KEYS } from '../protocol/exchanges.ts'
import type { RawOp } from '../protocol/op.ts'
import { signalKey } from '../protocol/transition.ts'
import { type Miner, mine } from './miner.ts'
import { Retries } from './outage.ts'
import { type Inclusion, proveInclusion } from './outcome.ts'
import { type CallOptions, type Position, pause, type Source, type SourceOptions } from './source.ts'

/** What a writer can wait for, in the order in which a write gets there. */
export const STAGES = ['pending', 'included', 'settled', 'final'] as const
export type Stage = (typeof STAGES)[number]

export function hasReached(status: WriteStatus, stage: Stage): boolean {
  return STAGES.indexOf(status as Stage) >= STAGES.indexOf(stage)
}

/** A `problem` is the node's own word on what is wrong, with the cure. */
export type Progress =
  | { step: 'syncing'; problem?: string }
  | { step: 'mining'; epoch: number; bits: number; tries: number }
  /** `isOverdue`: no checkpoint has come for two epochs. `isStalled`: the notaries have stopped certifying. */
  | {
      step: 'waiting'
      epoch: number
      status: WriteStatus
      isOverdue: boolean
      isStalled?: boolean
      problem?: string
    }

export const syncing = ({ problem }: Position): Progress => ({ step: 'syncing', ...(problem && { problem }) })

export function waiting(
  epoch: number,
  status: WriteStatus,
  { dueInMs, epochMs, finality, problem }: Position,
): Progress {
  return {
    step: 'waiting',
    epoch,
    status,
    isOverdue: dueInMs < -2 * epochMs,
    isStalled: finality === 'stalled',
    ...(problem && { problem }),
  }
}

export interface WriteOptions extends CallOptions {
  /** The default is `included`. */
  wait?: Stage
  /** Work beyond the threshold, in bits. Up to 8, it is also the records' weight. The default is 1. */
  surplus?: number
  /** Nonces to try in all. */
  maxWork?: number
  onProgress?(progress: Progress): void
}

export interface Written {
  status: WriteStatus
  epoch: number
  deltaId: Bytes
  attempts: number
  spentWork: number
  /** Null only while the write is pending. */
  inclusion: Inclusion | null
}

/** Trouble on the way to the node or the peers. A write bears it this many times, which takes about half a minute. */
const BREAKS = { codes: ['NODE_UNREACHABLE', 'RATE_LIMITED', 'STOPPING', 'NO_PEER', 'NO_PROOF'], most: 12 }

/** Runs `follow` again after a break, once the write has been sent. A caller who repeated it would make it twice. */
export async function outlastBreaks<T>(
  follow: () => Promise<T>,
  isSent: () => boolean,
  signal: AbortSignal | undefined,
): Promise<T> {
  const retries = new Retries({})
  for (let breaks = 0; ; breaks++) {
    try {
      return await follow()
    } catch (cause) {
      if (!(cause instanceof Refusal && BREAKS.codes.includes(cause.code) && isSent())) throw cause
      const caution = 'the write may still land, so read the key before you repeat it'
      if (breaks === BREAKS.most) throw new Refusal(cause.code, `${cause.message}; ${caution}`, { cause })
      await retries.wait(signal)
    }
  }
}

interface Mined extends Tried {
  delta: Delta
  open: OpenEpoch
}

/**
 * Mines ops with the caller's key and offers them, again after each missed epoch or reorganisation.
 * A new attempt is made only on a head that is proved to include no earlier one, so they land once.
 */
export class Writing {
  readonly #source: Source
  readonly #write: Retried<Mined>
  readonly #signer: Signer
  readonly #miner: Miner
  readonly #options: WriteOptions
  readonly #tentative: SourceOptions

  constructor(source: Source, ops: RawOp[], signer: Signer, miner: Miner, options: WriteOptions) {
    this.#source = source
    const { surplus = DEFAULT_SURPLUS, maxWork = DEFAULT_MAX_WORK } = options
    this.#write = { ops, surplus, maxWork, spentWork: 0, attempts: [] }
    this.#signer = signer
    this.#miner = miner
    this.#options = options
    this.#tentative = { signal: options.signal, isTentative: true }
  }

  run(): Promise<Written> {
    const isSent = (): boolean => this.#write.attempts.length > 0
    return outlastBreaks(() => this.#follow(), isSent, this.#options.signal)
  }

  async #follow(): Promise<Written> {
    const { wait = 'included', onProgress, signal } = this.#options
    let checked: { parent: Bytes; landed: Mined | undefined } | undefined
    for (;;) {
      const position = await this.#source.position(this.#tentative)
      const parent = position.open.prevTranscript
      if (!checked || !equal(checked.parent, parent)) {
        const landed = await this.#findLanded(position.open)
        checked = landed === 'moved' ? undefined : { parent, landed }
      }
      if (checked?.landed) {
        const { delta, open } = checked.landed
        const status = await this.#source.statusOf(delta.epoch, delta.id, this.#options)
        const inclusion =
          hasReached(status, wait) && (await proveInclusion(this.#source, delta, open, status, this.#options))
        if (inclusion) return this.#result(delta, status, inclusion)
        onProgress?.(waiting(delta.epoch, status, position))
      } else if (turnOf(this.#write, position.open) !== 'due') {
        onProgress?.(waiting(position.open.epoch, 'pending', position))
      } else if (!position.takesWrites) {
        onProgress?.(syncing(position))
      } else if (checked) {
        // The head may have been undone since we asked for it.
        const accepted = await this.#attempt(position).catch((error) => {
          if (codeOf(error) !== 'EPOCH_UNKNOWN') throw error
          return pause(position.epochMs, signal)
        })
        if (accepted && wait === 'pending') return this.#result(accepted, 'pending', null)
        continue
      }
      await pause(position.epochMs, signal)
    }
  }

  #result({ epoch, id }: Delta, status: WriteStatus, inclusion: Inclusion | null): Written {
    const { attempts, spentWork } = this.#write
    return { status, epoch, deltaId: id, attempts: attempts.length, spentWork, inclusion }
  }

  /** The attempt that the parent of `open` includes; `moved` if that is no longer the head. */
  async #findLanded(open: OpenEpoch): Promise<Mined | 'moved' | undefined> {
    const past = this.#write.attempts.filter(({ delta }) => delta.epoch < open.epoch)
    const keyed = past.map((attempt) => ({ attempt, key: signalKey(attempt.delta.epoch, attempt.delta.id) }))
    keyed.sort((a, b) => compare(a.key, b.key))
    while (keyed.length > 0) {
      const batch = keyed.splice(0, MAX_PROOF_KEYS)
      const { root, values } = await this.#source.prove(
        batch.map(({ key }) => key),
        undefined,
        this.#tentative,
      )
      if (!equal(root, open.prevRoot)) return 'moved'
      const landed = batch.find((_, i) => values[i])
      if (landed) return landed.attempt
    }
    return undefined
  }

  /** The delta, if one was mined in time and accepted. */
  async #attempt(position: Position): Promise<Delta | null> {
    const { onProgress } = this.#options
    const { open, tips: parents } = position
    const lastMeta = open.epoch > 0 ? await this.#source.summary(open.epoch - 1, this.#tentative) : undefined
    const plan = planAttempt(this.#write, { open, parents, publicKey: this.#signer.publicKey, lastMeta })
    if (typeof plan === 'string') throw new Refusal('WRITE_DROPPED', `gave up on the write: ${plan}`)

    const { unmined, bits, maxTries } = plan
    const report = (tries: number): void => onProgress?.({ step: 'mining', epoch: open.epoch, bits, tries })
    report(0)
    const stale = this.#whileOpen(position)
    const options = { ...this.#miner, maxTries, signal: stale.signal, onProgress: report }
    const { delta, tries } = await mine(unmined, open, bits, this.#signer, options).finally(() =>
      stale.abort(),
    )
    this.#write.spentWork += tries
    if (!delta) return null
    this.#write.attempts.push({ delta, open, epoch: open.epoch, parent: open.prevTranscript })
    try {
      await this.#source.submit(delta.bytes, this.#options)
      return delta
    } catch (error) {
      if (['WRONG_EPOCH', 'OTHER_FORK', 'OUTBID', 'NOT_TAKEN'].includes(codeOf(error) as string)) return null
      throw error
    }
  }

  /** Aborts when the head moves on. It does so too if the source fails, which the next call then reports. */
  #whileOpen({ open, epochMs }: Position): AbortController {
    const stale = new AbortController()
    const watch = async (): Promise<void> => {
      do await pause(epochMs, stale.signal)
      while (equal((await this.#source.position(this.#tentative)).open.prevTranscript, open.prevTranscript))
    }
    const abort = (): void => stale.abort()
    watch().then(abort, abort)
    return stale
  }
}
