// The op log in LevelDB: the one store of truth. No op is ever deleted (§3.2).

import { type Bytes, equal, NO_BYTES } from '../../../core/bytes.ts'
import { type CborItem, decodeCanonical, lendCanonical } from '../../../core/cbor.ts'
import { damaged, Refusal } from '../../../core/refusal.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import { type Batch, type Database, keyIn } from '../../../store/database.ts'
import { jsonLayout } from '../../../store/records.ts'
import type { ClockReading } from '../clock.ts'
import { Authority } from '../rules/authority.ts'
import { type Label, labelOf } from '../rules/capability.ts'
import type { NodeId, OpId } from '../rules/ids.ts'
import { checkSize, checkSupports, encodeOp, isA, type Op } from '../rules/op.ts'
import { isCapability } from '../rules/payloads.ts'

export const OP_LOG_FORMAT = {
  kind: 'joindag-evidence-log',
  version: 2,
  fileBytes: 16 * 2 ** 20,
  isCompressed: true,
}

const MAX_FAILURES = 100

/** For each author, an op up to which a device has all that it may read. */
export type Frontier = Record<NodeId, OpId>

interface LogState {
  /** The user's DID. Null until the device has joined a mesh. */
  user: string | null
  count: number
  /** Goes up whenever an op that was already applied changes or becomes void, so that the projections are rebuilt. */
  generation: number
  clock: [wallMs: number, logical: number]
  /** How this machine's clock stood at the last write. */
  reading?: ClockReading
  last: Frontier
  /** This device's frontier. It is valid only under the capability whose hash is `token`. */
  frontier: { token: string; ops: Frontier }
  /**
   * For each peer, this device's last op when they last synced. It asks for its own later ops, in case it was
   * restored from a backup.
   */
  exchanged: Frontier
  /**
   * Set in a backup or after a repair, where the device may lack some of its own ops. It vouches for them only up to
   * `sureTo`, until it has synced with each of the `unasked` devices, any of which may hold one.
   */
  restored?: { sureTo: OpId | null; unasked: NodeId[] }
  /** Ops that had the timestamp of a different one (§4.2). */
  failures: OpId[]
}

const STATE = jsonLayout<LogState>("the op log's state")
const LABEL = jsonLayout<Label>("an op's label")
export const OP_TABLE = 'o'
/** An ingest makes three keys for each op. Those join their text first, which is quicker than `keyIn` and gives the same bytes. */
const KEY = {
  state: keyIn('m', 'state'),
  op: (id: string) => Buffer.from(OP_TABLE + id),
  label: (id: OpId) => Buffer.from(`l${id}`),
  byAuthor: (author: NodeId, id: string) => Buffer.from(`a${author.slice(0, 16)}${id}`),
  capability: (id: OpId) => keyIn('g', id),
}
const LAST_ID = 'Z'

const decode = (bytes: Bytes): Op => decodeCanonical(bytes, { isTrusted: true }) as Op

export type Admission = 'added' | 'known' | { awaits: OpId }

/** Ops on their way into one atomic batch. */
export class LogEdit {
  readonly state: LogState
  readonly added: Op[] = []
  readonly #batch: Batch
  readonly #log: OpLog
  readonly #node: NodeId
  readonly #fresh = new Map<OpId, { op: Op; label: Label }>()
  authority: Authority

  constructor(batch: Batch, log: OpLog, node: NodeId) {
    this.state = structuredClone(log.state)
    this.authority = log.authority
    this.#batch = batch
    this.#log = log
    this.#node = node
  }

  join(user: string): void {
    this.state.user = user
    this.authority = new Authority(user)
  }

  find(id: OpId): Op | undefined {
    return this.#fresh.get(id)?.op ?? this.#log.find(id)
  }

  #sameAgain(held: Op, op: Op): 'known' | 'fuller' {
    if (held.filter && !op.filter) return 'fuller'
    if (op.filter || equal(encodeOp(held), encodeOp(op))) return 'known'
    const { failures } = this.state
    if (!failures.includes(op.op_id) && failures.length < MAX_FAILURES) failures.push(op.op_id)
    throw new Refusal(
      'INTEGRITY_FAILURE',
      `device ${op.author} signed two ops with one timestamp; its directory was copied or its key stolen, so revoke it`,
    )
  }

  /** Takes an op whose form and signature are good, or refuses it and changes nothing. */
  admit(op: Op): Admission {
    const id = op.op_id
    const held = id <= (this.state.last[op.author] ?? '') ? this.find(id) : undefined
    if (held && this.#sameAgain(held, op) === 'known') return 'known'
    const awaits = [op.authority, op.filter?.authority, ...op.supports].find(
      (needed) => needed && !this.find(needed),
    )
    if (awaits) return { awaits }
    checkSupports(op, (support) => this.find(support)!)
    const label = labelOf(op, (support) => this.#fresh.get(support)?.label ?? this.#log.label(support))
    this.authority.check(op, label, this.#node)

    const batch = this.#batch
    if (op.signature || op.filter) this.store(op)
    batch.put(KEY.label(id), Buffer.from(JSON.stringify(label)))
    batch.put(KEY.byAuthor(op.author, id), NO_BYTES)
    this.#fresh.set(id, { op, label })
    this.added.push(op)
    if (held) this.state.generation++
    else this.#count(op)
    if (isCapability(op.payload.type)) this.#addCapability(op)
    return 'added'
  }

  /** `admit` does this itself, but for an op of this device's own whose signature is yet to come. */
  store(op: Op): void {
    this.#batch.put(KEY.op(op.op_id), checkSize(lendCanonical(op as CborItem)))
  }

  #count({ op_id, author, timestamp: [wallMs, logical] }: Op): void {
    const { state } = this
    state.count++
    if (op_id > (state.last[author] ?? '')) state.last[author] = op_id
    if ((wallMs - state.clock[0] || logical - state.clock[1]) > 0) state.clock = [wallMs, logical]
  }

  #addCapability(op: Op): void {
    this.#batch.put(KEY.capability(op.op_id), NO_BYTES)
    if (this.authority === this.#log.authority)
      this.authority = new Authority(this.state.user!, this.authority.ops)
    const before = this.authority.grants
    this.authority.add(op)
    if (!isA(op, 'revoke')) return
    const hasLater = before.some(
      (grant) => this.authority.isRevoked(grant) && (this.state.last[grant.holder] ?? '') > op.op_id,
    )
    if (hasLater) this.state.generation++
  }
}

export class OpLog {
  state: LogState
  authority = new Authority('')
  readonly db: Database
  readonly #node: NodeId
  readonly #recent = new RecentMap<string, Op>(8192)

  private constructor(db: Database, node: NodeId) {
    this.db = db
    this.#node = node
    this.state = db.read(STATE, KEY.state) ?? {
      user: null,
      count: 0,
      generation: 0,
      clock: [0, 0],
      last: {},
      frontier: { token: '', ops: {} },
      exchanged: {},
      failures: [],
    }
  }

  static async on(db: Database, node: NodeId): Promise<OpLog> {
    const log = new OpLog(db, node)
    const ops: Op[] = []
    for await (const [key] of log.db.entries('g')) ops.push(log.get(key.toString('latin1', 1) as OpId))
    log.authority = new Authority(log.state.user ?? '', ops)
    return log
  }

  find(id: string): Op | undefined {
    const known = this.#recent.get(id)
    const stored = known ? undefined : this.db.get(KEY.op(id))
    return stored ? this.#recent.set(id, decode(stored)).get(id) : known
  }

  get(id: OpId): Op {
    const op = this.find(id)
    if (!op) throw damaged(`op ${id} is missing`)
    return op
  }

  readonly label = (id: OpId): Label => this.db.read(LABEL, KEY.label(id))!

  /** The ops in their total order, from `first` on. */
  async *ops(first = ''): AsyncGenerator<{ op: Op; bytes: Bytes }> {
    for await (const [, bytes] of this.db.range(KEY.op(first), KEY.op(LAST_ID)))
      yield { op: decode(bytes), bytes }
  }

  /** The earliest op that lies past the frontier. */
  async firstAfter(frontier: Frontier): Promise<OpId | undefined> {
    const firsts: OpId[] = []
    for (const author of Object.keys(this.state.last) as NodeId[]) {
      const gte = KEY.byAuthor(author, `${frontier[author] ?? ''}!`)
      for (const key of await this.db.keys({ gte, lte: KEY.byAuthor(author, LAST_ID), limit: 1 }))
        firsts.push(key.toString('latin1', 17) as OpId)
    }
    return firsts.sort()[0]
  }

  /** Returns the ops that `fill` added, once they are on disk. If it throws, nothing is written. */
  async write(fill: (edit: LogEdit) => unknown): Promise<Op[]> {
    let added: Op[] = []
    await this.db.write(async (batch) => {
      const edit = new LogEdit(batch, this, this.#node)
      await fill(edit)
      batch.put(KEY.state, STATE.encode(edit.state))
      return () => {
        ;({ state: this.state, authority: this.authority, added } = edit)
        for (const op of added) this.#recent.set(op.op_id, op)
      }
    })
    return added
  }

  /** `hasGaps`: it may have lost ops of any age, and not only those after its last. */
  async noteRestored(hasGaps: boolean): Promise<void> {
    await this.write(({ state, authority }) => {
      const others = new Set(
        authority.grants.map(({ holder }) => holder).filter((holder) => holder !== this.#node),
      )
      const sureTo = hasGaps
        ? null
        : state.restored
          ? state.restored.sureTo
          : (state.last[this.#node] ?? null)
      state.restored = { sureTo, unasked: [...others] }
      // While the clock is behind the log, ops only count on from its last. The original has used those timestamps.
      state.clock = [state.clock[0] + 1, 0]
    })
  }

  close(): Promise<void> {
    return this.db.close()
  }
}
