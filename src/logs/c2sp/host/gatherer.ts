// A log's side of c2sp.org/tlog-witness: it shows each new checkpoint to its witnesses, and keeps their cosignatures.
import type { Logger } from 'pino'
import { type Bytes, textOf } from '../../../core/bytes.ts'
import { attempt, isStoreFault, Refusal } from '../../../core/refusal.ts'
import { Alarm } from '../../../runtime/alarm.ts'
import { sleep } from '../../../runtime/sleep.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import { TokenBucket } from '../../../runtime/token-bucket.ts'
import { exchange } from '../client/http.ts'
import { MAX_NOTE_BYTES, parseSize, readCheckpoint, signedBy } from '../rules/checkpoint.ts'
import type { VerifierKey } from '../rules/keys.ts'
import { formatRequest } from '../rules/proofs.ts'

/** A checkpoint is held back this long at most, for the witnesses that were up when they were last asked. */
const ROUND_MS = 2000
/** Witnesses serve many logs, so a busy one shows them only some of its heads. */
const ROUNDS = { burst: 10, perSecond: 1 }
const RETRY_MS = { first: 250, most: 5000 }
/** A cosignature bears its time, so those of an idle log are renewed. */
const RENEW_MS = 600_000
const MAX_CONFLICTS = 3
/** It is within a client's patience. */
const SETTLE_MS = 8000

export interface RemoteWitness {
  key: VerifierKey
  url: string
}

export interface CosignedLog {
  size(): number
  /** Signed by the log alone. The same size gives the same text. */
  noteAt(size: number): string
  consistency(first: number, second: number): Bytes[]
  /** What was last given to `save`. */
  saved: string[]
  save(notes: string[]): Promise<void>
}

interface Gathered {
  size: number
  note: string
  lines: Map<Asked, string>
}

interface Asked extends RemoteWitness {
  /** The size that it holds, as far as we know. */
  size: number
  /** The last checkpoint that it has cosigned. */
  held?: Gathered
  asking?: Promise<void>
  /** It takes longer than a round, so no round waits for it. */
  isSlow?: boolean
  failure?: { reason: string; waitMs: number }
  /** When to ask again after a failure, or else when to renew. */
  dueMs: number
}

const refused = (reason: string): Refusal => new Refusal('WITNESS_REFUSES', reason)

const REASONS: Record<number, string> = {
  403: "it knows another key for this log; give its operator the log's vkey",
  404: "it does not know this log, or its address is wrong; give its operator the log's vkey",
  409: 'it has seen another history of this log',
  422: 'it has seen another history of this log',
}

/** Waits until none of them is being asked, or the time is up. */
async function within(ms: number, witnesses: Asked[]): Promise<void> {
  const over = new AbortController()
  await Promise.race([Promise.all(witnesses.map(({ asking }) => asking)), sleep(ms, over.signal)])
  over.abort()
}

export class Gatherer {
  readonly #log: CosignedLog
  readonly #witnesses: Asked[]
  readonly #logger: Logger
  readonly #onFault: (error: unknown) => void
  readonly #alarm: Alarm
  readonly #rounds = new TokenBucket(ROUNDS)
  #current: Gathered
  #published: Gathered | undefined
  #moved = Promise.withResolvers<void>()

  constructor(
    log: CosignedLog,
    witnesses: RemoteWitness[],
    logger: Logger,
    onFault: (error: unknown) => void,
  ) {
    this.#log = log
    this.#logger = logger
    this.#onFault = onFault
    this.#witnesses = witnesses.map((witness) => ({ ...witness, size: 0, dueMs: 0 }))
    this.#current = this.#gatheredAt(log.size())
    for (const note of log.saved.toReversed()) this.#recall(note)
    this.#alarm = new Alarm((signal) => this.#round(signal), onFault)
    this.grew()
  }

  #gatheredAt(size: number): Gathered {
    return size === this.#current?.size
      ? this.#current
      : { size, note: this.#log.noteAt(size), lines: new Map() }
  }

  /** A saved checkpoint counts only if the log still has that name, that key and that history. */
  #recall(note: string): void {
    const checkpoint = readCheckpoint(note)
    const gathered = checkpoint.size <= this.#current.size && this.#gatheredAt(checkpoint.size)
    if (!gathered || !note.startsWith(gathered.note)) return
    for (const witness of this.#witnesses) {
      const signed = signedBy(checkpoint, witness.key)
      if (signed) this.#keep(witness, gathered, signed.line)
    }
  }

  #keep(witness: Asked, gathered: Gathered, line: string): void {
    gathered.lines.set(witness, line)
    witness.held = gathered
    witness.size = gathered.size
  }

  #textOf({ note, lines }: Gathered): string {
    return note + this.#witnesses.map((witness) => lines.get(witness) ?? '').join('')
  }

  grew(): void {
    this.#alarm.set(0)
  }

  /** A checkpoint that covers every entry so far, once the witnesses have had their time. */
  async latest(): Promise<string> {
    const size = this.#log.size()
    if (this.#witnesses.length === 0) return this.#log.noteAt(size)
    while (!this.#published || this.#published.size < size) await this.#moved.promise
    return this.#textOf(this.#published)
  }

  /** The last checkpoint that each witness has cosigned, newest first. */
  get cosigned(): string[] {
    const held = new Set(this.#witnesses.flatMap((witness) => witness.held ?? []))
    return [...held].sort((a, b) => b.size - a.size).map((gathered) => this.#textOf(gathered))
  }

  get failures(): { name: string; reason: string }[] {
    return this.#witnesses.flatMap(({ key, failure }) =>
      failure ? { name: key.name, reason: failure.reason } : [],
    )
  }

  /** As `cosigned`, once the answers that are on their way have had some time to come. */
  async settled(): Promise<string[]> {
    await within(
      SETTLE_MS,
      this.#witnesses.filter(({ failure }) => !failure),
    )
    return this.cosigned
  }

  #dueMs({ asking, failure, isSlow, held, dueMs }: Asked): number {
    // Slow witnesses start together. Otherwise on a busy log no two of them would cosign the same checkpoint.
    const isEarly = isSlow && this.#witnesses.some((other) => other.asking && other.isSlow && !other.failure)
    if (asking || isEarly) return Infinity
    return failure || held === this.#current ? dueMs : 0
  }

  async #round(signal: AbortSignal): Promise<number> {
    if (this.#witnesses.length === 0) return Infinity
    const waitMs = this.#rounds.waitMs(steadyMs())
    if (waitMs > 0) return steadyMs() + waitMs
    const current = this.#gatheredAt(this.#log.size())
    this.#current = current
    const due = this.#witnesses.filter((witness) => this.#dueMs(witness) <= steadyMs())
    const awaited = due.filter(({ failure, isSlow }) => !failure && !isSlow)
    if (awaited.length > 0) this.#rounds.spend(1, steadyMs())
    const startMs = steadyMs()
    for (const witness of due) {
      witness.asking = this.#ask(witness, current, signal)
        .catch(this.#onFault)
        .finally(() => {
          witness.asking = undefined
          witness.isSlow = !witness.failure && steadyMs() - startMs >= ROUND_MS
          this.#alarm.set(0)
        })
    }
    await within(ROUND_MS, awaited)
    for (const witness of awaited) if (witness.asking) witness.isSlow = true
    this.#published = current
    this.#moved.resolve()
    this.#moved = Promise.withResolvers()
    return Math.min(...this.#witnesses.map((witness) => this.#dueMs(witness)))
  }

  async #ask(witness: Asked, gathered: Gathered, signal: AbortSignal): Promise<void> {
    const { failure, key } = witness
    try {
      this.#keep(witness, gathered, await this.#cosignature(witness, gathered, signal))
    } catch (error) {
      if (signal.aborted) return
      if (!(error instanceof Refusal) || isStoreFault(error)) throw error
      const waitMs = Math.min(RETRY_MS.most, failure ? 2 * failure.waitMs : RETRY_MS.first)
      if (!failure)
        this.#logger.warn({ witness: key.name, reason: error.message }, 'a witness does not cosign')
      witness.failure = { reason: error.message, waitMs }
      witness.dueMs = steadyMs() + waitMs
      return
    }
    if (failure) this.#logger.info({ witness: key.name }, 'a witness cosigns again')
    witness.failure = undefined
    witness.dueMs = steadyMs() + RENEW_MS
    await this.#log.save(this.cosigned)
  }

  async #cosignature(witness: Asked, { size, note }: Gathered, signal: AbortSignal): Promise<string> {
    for (let conflicts = 0; ; conflicts++) {
      const body = formatRequest(witness.size, this.#log.consistency(witness.size, size), note)
      const answer = await exchange(`${witness.url}/add-checkpoint`, {
        body,
        maxBytes: MAX_NOTE_BYTES,
        signal,
      })
      const [{ status }, text] = [answer, textOf(answer.body)]
      if (status === 200) {
        const signed = attempt(() => signedBy(readCheckpoint(note + text), witness.key))
        if (signed && !(signed instanceof Refusal)) return signed.line
        throw refused('its answer has no valid cosignature by that key; check its vkey')
      }
      const held = status === 409 ? parseSize(text.trim()) : null
      if (held === null || held === witness.size || conflicts === MAX_CONFLICTS)
        throw refused(REASONS[status] ?? `it answers HTTP ${status}`)
      if (held > size) throw refused(`it has seen ${held} entries of this log, and was shown ${size}`)
      witness.size = held
    }
  }

  async stop(): Promise<void> {
    await this.#alarm.stop()
    await Promise.all(this.#witnesses.map(({ asking }) => asking))
  }
}
