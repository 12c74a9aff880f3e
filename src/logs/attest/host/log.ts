// The log in LevelDB. Nothing here changes or deletes a row.

import { type Bytes, concat, fromHex, NO_BYTES, randomBytes, toHex, utf8 } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import { readJwt, signText } from '../../../core/jws.ts'
import { inclusionSides, type LogNode, LogTree, RFC_6962 } from '../../../core/log-tree.ts'
import { damaged, Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { type Batch, Database, keyIn, LAST_IN_KEY, lastNumberOf } from '../../../store/database.ts'
import { GroupCommit } from '../../../store/group-commit.ts'
import { Overlay } from '../../../store/overlay.ts'
import { jsonLayout, NUMBER } from '../../../store/records.ts'
import { type Restored, restoredMark, unmarkRestored } from '../../../store/restored.ts'
import { encodeBundle, TILE_HEIGHT, TILE_WIDTH, type Tile } from '../../c2sp/rules/tiles.ts'
import {
  CARD_KINDS,
  type CardKind,
  entryOf,
  leafHash,
  type ProvedRow,
  type Row,
  type Statement,
  statementOf,
} from '../rules/row.ts'
import {
  dsseMessage,
  type KeySet,
  type SignedRoot,
  type SignedRow,
  signRoot,
  TOKEN_SECONDS,
} from '../rules/signed.ts'
import { type SigningKey, signingKey, signToken } from './signing-key.ts'
import { nodeKey, TreeNodes } from './tree-nodes.ts'

export const ATTEST_FORMAT = { kind: 'joindag-attestations', version: 2, fileBytes: 32 * 2 ** 20 }
const MAX_WAITING = 8192
const PAGE = 256

interface State {
  /** Names the log in the chain. It stays the same when the key changes. */
  id: Hex
  root: SignedRoot
  /** Oldest first. The last one signs. */
  keys: KeySet['keys']
  /** A repair has lost the retired keys that signed some rows up to this one. */
  lastUnkeyed?: number
}

interface Append {
  statement: Statement
  isBackfill: boolean
}

export const STATE = jsonLayout<State>("the attestation log's state")
export const STORED = jsonLayout<SignedRow>('an attestation')
const nameOf = (agent: string): Bytes => H('agent', utf8(agent)).subarray(0, 20)
export const KEY = {
  state: keyIn('m', 'state'),
  row: (index: number) => keyIn('r', index),
  node: nodeKey,
  same: ({ agent_id, card_kind, content_hash, version }: Statement) =>
    keyIn('u', H('row', utf8(JSON.stringify([agent_id, card_kind, content_hash, version])))),
  byAgent: (agent: string, index: number) => keyIn('a', nameOf(agent), index),
  byTime: (agent: string, kind: CardKind, atMs: number, version: number, index: number) =>
    keyIn('t', nameOf(agent), kind[0]!, Math.min(atMs, LAST_IN_KEY), Math.min(version, LAST_IN_KEY), index),
  /** The two keys by which a row is found. */
  indices: ({ agent_id, card_kind, composed_at, version, log_index }: Row): Buffer[] => [
    KEY.byAgent(agent_id, log_index),
    KEY.byTime(agent_id, card_kind, Date.parse(composed_at), version, log_index),
  ],
}

export const treeIn = (source: Pick<Overlay, 'get'>): LogTree => new LogTree(RFC_6962, new TreeNodes(source))

/** A signed time never goes back, even if the clock does. */
const timeAfter = (state: State | undefined, nowMs: number): number =>
  Math.max(nowMs, Date.parse(state?.root.published_at ?? '') || 0)

/** The state with a root of `size` rows, signed by `key`. Every earlier key stays published. */
export function stateUnder(
  key: SigningKey,
  before: State | undefined,
  tree: LogTree,
  size: number,
  nowMs: number,
): State {
  const { signer, jwk } = key
  const published_at = new Date(timeAfter(before, nowMs)).toISOString()
  return {
    ...before,
    id: before?.id ?? toHex(randomBytes(32)),
    root: signRoot(signer, {
      tree_size: size,
      root_hash: toHex(tree.root(size)),
      published_at,
      signing_key_id: jwk.kid,
    }),
    keys: [...(before?.keys ?? []).filter(({ kid }) => kid !== jwk.kid), jwk],
  }
}

/** Stores the next row, with its indices and the tree's new nodes. Returns those nodes. */
export function putRow(edit: Overlay, tree: LogTree, row: SignedRow): LogNode[] {
  const { entry } = row
  edit.batch.put(KEY.row(entry.log_index), STORED.encode(row))
  for (const key of KEY.indices(entry)) edit.batch.put(key, NO_BYTES)
  edit.put(KEY.same(entry), NUMBER.encode(entry.log_index))
  const nodes = tree.nodesToAppend(entry.log_index - 1, fromHex(entry.merkle_leaf_hash))
  for (const { level, index, hash } of nodes) edit.put(KEY.node(level, index), hash)
  return nodes
}

export class AttestationLog {
  /** Called once new rows are on disk. */
  onGrowth = (): void => undefined
  readonly db: Database
  readonly #nodes: TreeNodes
  readonly #tree: LogTree
  readonly #issuer: string | null
  readonly #appends = new GroupCommit<Append, number>((group) => this.#write(group))
  readonly #now: () => number
  #restored: Restored | undefined
  #state!: State
  #key!: SigningKey

  private constructor(db: Database, issuer: string | null, now: () => number) {
    this.db = db
    this.#nodes = new TreeNodes(db)
    this.#tree = new LogTree(RFC_6962, this.#nodes)
    this.#issuer = issuer
    this.#now = now
    this.#restored = restoredMark(db)
  }

  static async open(
    path: string,
    seed: Bytes,
    issuer: string | null = null,
    now = (): number => Date.now(),
  ): Promise<AttestationLog> {
    const db = await Database.open(path, ATTEST_FORMAT)
    try {
      const log = new AttestationLog(db, issuer, now)
      await log.useKey(seed)
      return log
    } catch (error) {
      await db.close()
      throw error
    }
  }

  /** Readies the cache for proofs. They can be asked for meanwhile. */
  warm(signal: AbortSignal): Promise<void> {
    return this.#nodes.warm(this.root.tree_size, signal)
  }

  /** Signs with this key from now on. A restored log keeps the root that it has until it is released. */
  async useKey(seed: Bytes): Promise<void> {
    await this.db.write((batch) => this.#changeKey(batch, signingKey(seed), this.#restored))
  }

  #changeKey(batch: Batch, key: SigningKey, restored: Restored | undefined): () => void {
    const stored = this.db.read(STATE, KEY.state)
    if (!stored && this.db.get(KEY.row(1))) throw damaged("the attestation log's root is missing")
    const isKept = stored && (restored || stored.root.signing_key_id === key.jwk.kid)
    const state = isKept
      ? stored
      : stateUnder(key, stored, this.#tree, stored?.root.tree_size ?? 0, this.#now())
    batch.put(KEY.state, STATE.encode(state))
    return () => {
      this.#state = state
      this.#key = key
      this.#restored = restored
    }
  }

  /** While it is set, the log signs nothing. */
  get restored(): Restored | undefined {
    return this.#restored
  }

  async release(): Promise<void> {
    await this.db.write((batch) => {
      unmarkRestored(batch)
      return this.#changeKey(batch, this.#key, undefined)
    })
    this.onGrowth()
  }

  refuseIfRestored(): void {
    if (this.#restored)
      throw new Refusal(
        'LOG_RESTORED',
        'the log has been restored, and signs nothing yet; "joindag status" says how to go on',
      )
  }

  /** The time that a row appended now would have. */
  get nowMs(): number {
    return timeAfter(this.#state, this.#now())
  }

  get id(): Hex {
    return this.#state.id
  }

  get root(): SignedRoot {
    return this.#state.root
  }

  get keys(): KeySet {
    return { keys: this.#state.keys.toReversed() }
  }

  get isBusy(): boolean {
    return this.#appends.waiting >= MAX_WAITING
  }

  /** Returns the row once it is on disk. A repeated statement gets its original row. */
  async append(statement: Statement, { isBackfill = false } = {}): Promise<Row> {
    this.refuseIfRestored()
    if (this.isBusy)
      throw new Refusal('LOG_BUSY', `${MAX_WAITING} appends are waiting; send this one again shortly`)
    return this.stored(await this.#appends.add({ statement: statementOf(statement), isBackfill })).entry
  }

  async #write(group: Append[]): Promise<number[]> {
    const indices: number[] = []
    await this.db.write(async (batch) => {
      const edit = new Overlay(this.db, batch)
      const [key, tree, nowMs] = [this.#key, treeIn(edit), this.nowMs]
      let size = this.root.tree_size
      const nodes: LogNode[] = []
      for (const { statement, isBackfill } of group) {
        if (edit.pace.isDue) await edit.pace.rest()
        const first = edit.read(NUMBER, KEY.same(statement))
        indices.push(first ?? ++size)
        if (first !== undefined) continue
        const leaf = leafHash(statement)
        const token = signToken(key, statement, { issuer: this.#issuerName, nowMs, isBackfill })
        const entry: Row = {
          log_index: size,
          ...statement,
          signed_attestation: token,
          signing_key_id: key.jwk.kid,
          merkle_leaf_hash: toHex(leaf),
          tree_size_after: size,
          integrated_time: new Date(nowMs).toISOString(),
        }
        // Signed now, since a retired key's secret is gone by the time of an export.
        const dsse_signature = signText(key.signer, dsseMessage(token))
        nodes.push(...putRow(edit, tree, { entry, dsse_signature }))
      }
      if (size === this.root.tree_size) return
      const state = stateUnder(key, this.#state, tree, size, this.nowMs)
      batch.put(KEY.state, STATE.encode(state))
      return () => {
        this.#state = state
        for (const node of nodes) this.#nodes.keep(node)
        this.onGrowth()
      }
    })
    return indices
  }

  /** `index` is from 1 to the log's size. */
  stored(index: number): SignedRow {
    const stored = this.db.read(STORED, KEY.row(index))
    if (!stored) throw damaged(`row ${index} of the attestation log is missing`)
    return stored
  }

  prove(entry: Row, size = this.root.tree_size): ProvedRow {
    const { log_index, merkle_leaf_hash } = entry
    const sides = inclusionSides(log_index - 1, size)
    const hashes = this.#tree.inclusionPath(log_index - 1, size).map((hash, i) => ({
      sibling: toHex(hash),
      position: sides[i] ? ('left' as const) : ('right' as const),
    }))
    return { entry, inclusion_proof: { leaf_hash: merkle_leaf_hash, log_index, tree_size: size, hashes } }
  }

  consistency(first: number, second: number): Bytes[] {
    return first === 0 ? [] : this.#tree.consistencyPath(first, second)
  }

  rootAt(size: number): Bytes {
    return size === this.root.tree_size ? fromHex(this.root.root_hash) : this.#tree.root(size)
  }

  /** A tile that the log has reached. */
  tile({ level, index, width }: Tile): Bytes {
    const places = Array.from({ length: width }, (_, i) => index * TILE_WIDTH + i)
    if (level === 'entries') return encodeBundle(places.map((at) => entryOf(this.stored(at + 1).entry)))
    return concat(...places.map((at) => this.#nodes.get(level * TILE_HEIGHT, at)))
  }

  /** The row's own token for the first half of its hour. After that, a new one for the same five fields. */
  liveToken(row: Row): string {
    const nowMs = this.nowMs
    const isGood = nowMs - Date.parse(row.integrated_time) < (1000 * TOKEN_SECONDS) / 2
    if (isGood || this.#restored) return row.signed_attestation
    const isBackfill = readJwt(row.signed_attestation)?.claims.historic_backfill === true
    return signToken(this.#key, statementOf(row), { issuer: this.#issuerName, nowMs, isBackfill })
  }

  get #issuerName(): string {
    return this.#issuer ?? `urn:joindag:attestations:${this.id}`
  }

  /** The rows that these index keys name, last first. Rows past the published root are skipped: a scan may see them early. */
  async *#rowsDown(gte: Buffer, last: Buffer, firstPage: number): AsyncGenerator<Row> {
    for (let lte = last, limit = firstPage, skip = 0; ; limit = PAGE, skip = 1) {
      const keys = await this.db.keys({ gte, lte, limit, reverse: true })
      for (const index of keys.slice(skip).map(lastNumberOf))
        if (index <= this.root.tree_size) yield this.stored(index).entry
      if (keys.length < limit) return
      lte = keys.at(-1)!
    }
  }

  /** An agent's rows, newest first. */
  history(agent: string, before = LAST_IN_KEY): AsyncGenerator<Row> {
    return this.#rowsDown(KEY.byAgent(agent, 0), KEY.byAgent(agent, Math.max(0, before - 1)), 32)
  }

  /** The last card composed by then. Between equal times the higher version wins, and then the later row. */
  async inForce(
    agent: string,
    atMs: number,
    kinds: readonly CardKind[] = CARD_KINDS,
  ): Promise<Row | undefined> {
    const found: Row[] = []
    for (const kind of atMs < 0 ? [] : kinds) {
      const last = KEY.byTime(agent, kind, atMs, LAST_IN_KEY, LAST_IN_KEY)
      const { value } = await this.#rowsDown(KEY.byTime(agent, kind, 0, 0, 0), last, 1).next()
      if (value) found.push(value)
    }
    return found.sort(
      (a, b) => Date.parse(b.composed_at) - Date.parse(a.composed_at) || b.log_index - a.log_index,
    )[0]
  }

  async close(): Promise<void> {
    await this.#appends.idle()
    await this.db.close()
  }
}
