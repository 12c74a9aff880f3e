// A witness (c2sp.org/tlog-witness) cosigns a log's checkpoint only if it extends the last one that it cosigned.
import * as z from 'zod'
import { type Bytes, equal, utf8 } from '../../../core/bytes.ts'
import { sha256 } from '../../../core/hash.ts'
import { isConsistent, type LogHead, RFC_6962 } from '../../../core/log-tree.ts'
import { attempt, damaged, Refusal } from '../../../core/refusal.ts'
import { HttpRefusal } from '../../../http/route.ts'
import type { KeptStore } from '../../../service/stores.ts'
import { putAll } from '../../../store/backup.ts'
import { type Batch, type Database, keyIn } from '../../../store/database.ts'
import { jsonLayout } from '../../../store/records.ts'
import { restoredMark } from '../../../store/restored.ts'
import { cosign, type LogCheckpoint, readCheckpoint, signaturesIn } from '../rules/checkpoint.ts'
import type { SigningKey, VerifierKey } from '../rules/keys.ts'
import { parseRequest } from '../rules/proofs.ts'

const MAX_WAITING = 256
const TABLE = 'l'
const NOTHING: LogHead = { size: 0, root: RFC_6962.empty }

interface Held {
  /** The last checkpoint, with the log's signature and ours. */
  note: string
  /** The first two checkpoints of one size and different roots that the log was seen to sign. */
  fork?: [string, string]
}

const HELD = jsonLayout<Held>(
  "a witnessed log's checkpoint",
  z.object({ note: z.string(), fork: z.tuple([z.string(), z.string()]).optional() }),
)
const keyOf = (origin: string): Buffer => keyIn(TABLE, sha256(utf8(origin)))

export const WITNESS_STORE: KeptStore = {
  format: { kind: 'joindag-witness', version: 2 },
  async check(db) {
    let logs = 0
    for await (const [key, value] of db.entries(TABLE)) {
      const checkpoint = attempt(() => readCheckpoint(HELD.decode(value).note))
      if (checkpoint instanceof Refusal || !key.equals(keyOf(checkpoint.origin)))
        throw damaged("a witnessed log's checkpoint is altered")
      logs++
    }
    return { logs }
  },
  rebuild: (remains, fresh) => putAll(fresh, remains.entries(TABLE)),
}

export interface WitnessedLog {
  origin: string
  key: VerifierKey
}

const extendsHead = (older: LogHead, newer: LogHead, path: Bytes[]): boolean =>
  older.size > 0
    ? isConsistent(RFC_6962, older, newer, path)
    : path.length === 0 && (newer.size > 0 || equal(newer.root, NOTHING.root))

/** Our cosignature; or the size that we hold, if the request starts from another. */
type Outcome = { line: string } | { size: number }

export class Witness {
  /** Called once for each log that is caught at it. */
  onFork = (_origin: string): void => undefined
  readonly #db: Database
  readonly #key: SigningKey
  readonly #logs: readonly WitnessedLog[]
  readonly #now: () => number
  #waiting = 0

  constructor(db: Database, key: SigningKey, logs: readonly WitnessedLog[], now: () => number) {
    this.#db = db
    this.#key = key
    this.#logs = logs
    this.#now = now
  }

  get origins(): string[] {
    return [...new Set(this.#logs.map(({ origin }) => origin))]
  }

  held(origin: string): Held | undefined {
    return this.#db.read(HELD, keyOf(origin))
  }

  /** The checkpoint with its log's signature alone, so that a stranger cannot have anything else stored. */
  #signedByLog(checkpoint: LogCheckpoint): string {
    const keys = this.#logs.filter(({ origin }) => origin === checkpoint.origin).map(({ key }) => key)
    if (keys.length === 0)
      throw new HttpRefusal(404, 'UNKNOWN_LOG', "unknown log; its key must be in this node's --witness-log")
    const signed = attempt(() => signaturesIn(checkpoint, keys)[0])
    if (!signed || signed instanceof Refusal)
      throw new HttpRefusal(
        403,
        'BAD_SIGNATURE',
        "invalid signature: the log's key has not signed this checkpoint",
      )
    return `${checkpoint.text}\n${signed.line}`
  }

  /** Answers only once the checkpoint is on disk. Requests take turns, from reading the last one to storing the next. */
  async add(request: string): Promise<Outcome> {
    const { oldSize, path, checkpoint } = parseRequest(request)
    const note = this.#signedByLog(checkpoint)
    if (oldSize > checkpoint.size) throw new Refusal('BAD_REQUEST', "the old size is over the checkpoint's")
    if (this.#waiting >= MAX_WAITING)
      throw new HttpRefusal(
        429,
        'RATE_LIMITED',
        `${MAX_WAITING} checkpoints are waiting; send this one again`,
      )
    let outcome: Outcome | Refusal | undefined
    this.#waiting++
    try {
      await this.#db.write((batch) => {
        outcome = this.#judge(batch, oldSize, path, { ...checkpoint, note })
      })
    } finally {
      this.#waiting--
    }
    if (outcome instanceof Refusal) throw outcome
    return outcome!
  }

  #judge(batch: Batch, oldSize: number, path: Bytes[], checkpoint: LogCheckpoint): Outcome | Refusal {
    if (restoredMark(this.#db))
      return new HttpRefusal(
        503,
        'WITNESS_RESTORED',
        'this witness has been restored, and cosigns nothing yet',
      )
    const { origin, size, root, text, note } = checkpoint
    const held = this.held(origin)
    const last = held ? readCheckpoint(held.note) : NOTHING
    if (held && !held.fork && size === last.size && !equal(root, last.root)) {
      batch.put(keyOf(origin), HELD.encode({ ...held, fork: [held.note, note] }))
      this.onFork(origin)
    }
    if (oldSize !== last.size) return { size: last.size }
    if (!extendsHead(last, checkpoint, path)) {
      const problem = `the consistency proof does not lead from the checkpoint of size ${last.size} to this one`
      return new HttpRefusal(422, 'NOT_CONSISTENT', problem)
    }
    const line = cosign(this.#key, text, this.#now())
    // Anyone can send the last checkpoint again, and that must not cost a write.
    if (!held || size > last.size) batch.put(keyOf(origin), HELD.encode({ ...held, note: note + line }))
    return { line }
  }
}
