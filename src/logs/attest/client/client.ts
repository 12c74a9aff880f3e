import type * as z from 'zod'
import type { NodeApi } from '../../../client/node-api.ts'
import { staleAnswer, uncached } from '../../../client/outage.ts'
import { PROOF_HEADER } from '../../../client/portable-proof.ts'
import type { CallOptions } from '../../../client/source.ts'
import { fromHex } from '../../../core/bytes.ts'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { type Hex, shapedAs } from '../../../runtime/shapes.ts'
import { sleep } from '../../../runtime/sleep.ts'
import { checkpointOver, rewritten } from '../../c2sp/client/follow.ts'
import { filesAt, type LogFiles } from '../../c2sp/client/http.ts'
import { parsePolicy } from '../../c2sp/rules/policy.ts'
import { formatProof } from '../../c2sp/rules/proofs.ts'
import {
  AgentId,
  type CardKind,
  entryOf,
  PROVED_ROW,
  type ProvedRow,
  type Row,
  type Statement,
} from '../rules/row.ts'
import { checkRoot, KEY_SET, type KeySet, SIGNED_ROOT, type SignedRoot } from '../rules/signed.ts'
import { extendsRoot, logHeadOf } from '../rules/verify.ts'
import { CHECKED_ANCHOR, CONSISTENCY, ENTRIES, MAX_PAGE, RECENT } from './answers.ts'
import { type Bundle, checkBundle } from './bundle.ts'

const BASE = '/v1/transparency'
const ROOT = `${BASE}/root`
const KEYS = '/v1/.well-known/jwks.json'
const POLL_MS = 200

export interface Lookup extends CallOptions {
  /** The row to get. Without it, the card in force at `at`, by default now. */
  index?: number
  at?: Date
  kind?: CardKind
  /** Wait until a root that covers the row is anchored, and prove the row under that one. */
  anchored?: boolean
  /** The text of a policy. The row must then be under a checkpoint that meets it, and the bundle gains a `tlog_proof`. */
  policy?: string
}

const falseAnswer = (problem: string): Refusal =>
  new Refusal('FALSE_ANSWER', `${problem}; do not trust this log`)

/** A client of an attestation log. It trusts only `keys` if they are given, and otherwise those that the log publishes. */
export class AttestationClient {
  readonly #node: NodeApi
  readonly #pinned: KeySet | undefined

  /** @internal */
  constructor(node: NodeApi, keys?: KeySet) {
    this.#node = node
    this.#pinned = keys
  }

  async #ask<T>(schema: z.ZodType<T>, path: string, { signal }: CallOptions, body?: unknown): Promise<T> {
    const answer = await this.#node
      .until(signal)
      .json(path, body)
      .catch((error) => {
        if (codeOf(error) !== 'NOT_FOUND') throw error
        throw new Refusal(
          'NO_ATTESTATION_LOG',
          `the node at ${this.#node.url} has no ${path.split('?')[0]}; run it with --attest`,
        )
      })
    // An answer with none of the fields is some other server's, such as a gateway's notice, and no cause for alarm.
    const fields = Object.keys((schema as Partial<z.ZodObject>).shape ?? {})
    const isOthers = fields.length > 0 && !fields.some((field) => field in Object(answer))
    return shapedAs(isOthers ? 'NOT_A_NODE' : 'FALSE_ANSWER', "the log's answer", schema, answer)
  }

  #agentPath(agent: string): string {
    return `${BASE}/log/${encodeURIComponent(shapedAs('BAD_FIELD', "the agent's id", AgentId, agent))}`
  }

  async keys(options: CallOptions = {}): Promise<KeySet> {
    return this.#pinned ?? this.#ask(KEY_SET, KEYS, options)
  }

  /** @internal As `keys`. If any of these ids is missing, it asks again past any cache, which may have missed a rotation. */
  async keysExpecting(ids: string[], options: CallOptions = {}): Promise<KeySet> {
    const known = await this.keys(options)
    const isWhole = ids.every((id) => known.keys.some(({ kid }) => kid === id))
    return isWhole || this.#pinned ? known : this.#ask(KEY_SET, uncached(KEYS), options)
  }

  async #consistency(first: number, second: number, options: CallOptions): Promise<Hex[]> {
    const url = uncached(`${BASE}/consistency?first=${first}&second=${second}`)
    const proof = await this.#ask(CONSISTENCY, url, options)
    if (proof.first === first && proof.second === second) return proof.hashes
    throw staleAnswer(
      `the proof is from ${proof.first} to ${proof.second} rows, and not from ${first} to ${second}`,
    )
  }

  /** Whether the log, asked now, has as many rows as `newer`, and proves that it extends `older`. */
  async #proves(older: SignedRoot, newer: SignedRoot, options: CallOptions): Promise<boolean> {
    if (older.tree_size === newer.tree_size) return extendsRoot(older, newer, [])
    const path = await this.#consistency(older.tree_size, newer.tree_size, options).catch((error) => {
      if (codeOf(error) !== 'BAD_RANGE') throw error
    })
    return path !== undefined && extendsRoot(older, newer, path)
  }

  /**
   * A signed root of the same history as `since`, which may be an earlier one. A cache and a log that has lost rows
   * serve the same old root. But behind a cache, the log can still prove the newer one.
   */
  async #checkedRoot(url: string, since: SignedRoot | undefined, options: CallOptions): Promise<SignedRoot> {
    const root = await this.#ask(SIGNED_ROOT, url, options)
    checkRoot(root, await this.keysExpecting([root.signing_key_id], options))
    if (!since) return root
    const isSignedLater = Date.parse(root.published_at) > Date.parse(since.published_at)
    const holds =
      root.tree_size < since.tree_size
        ? !isSignedLater && (await this.#proves(root, since, options))
        : await this.#proves(since, root, options)
    if (!holds) throw rewritten(logHeadOf(root), logHeadOf(since))
    return root
  }

  /** The signed root, which must extend `since`. */
  async root({ since, ...options }: CallOptions & { since?: SignedRoot } = {}): Promise<SignedRoot> {
    const leastSize = since?.tree_size ?? 0
    let root = await this.#checkedRoot(ROOT, since, options)
    if (root.tree_size < leastSize) root = await this.#checkedRoot(uncached(ROOT), since, options)
    if (root.tree_size >= leastSize) return root
    throw staleAnswer(
      `the root is of ${root.tree_size} rows, though the log still has the ${leastSize} seen before`,
    )
  }

  async #bundle(row: ProvedRow, options: CallOptions, more: Partial<Bundle> = {}): Promise<Bundle> {
    const size = row.inclusion_proof.tree_size
    let root = more.root ?? (await this.#ask(SIGNED_ROOT, ROOT, options))
    if (!more.root && root.tree_size < size) root = await this.#ask(SIGNED_ROOT, uncached(ROOT), options)
    const consistency =
      size > 0 && size < root.tree_size ? await this.#consistency(size, root.tree_size, options) : []
    const jwks = await this.keysExpecting([row.entry.signing_key_id, root.signing_key_id], options)
    const bundle: Bundle = { ...PROOF_HEADER, kind: 'attestation', ...row, root, jwks, ...more }
    if (consistency.length > 0) bundle.consistency = consistency
    checkBundle(bundle)
    return bundle
  }

  /** @internal Its checkpoint and tiles. */
  files({ signal }: CallOptions = {}): LogFiles {
    return filesAt(this.#node.url + BASE, signal ?? this.#node.signal)
  }

  async #withTlogProof(bundle: Bundle, policy: string, options: CallOptions): Promise<Bundle> {
    const { agent_id, log_index } = bundle.entry
    const checkpoint = await checkpointOver(this.files(options), parsePolicy(policy), log_index)
    const url = `${this.#agentPath(agent_id)}/${log_index}?tree_size=${checkpoint.size}`
    const { hashes } = (await this.#ask(PROVED_ROW, url, options)).inclusion_proof
    const path = hashes.map(({ sibling }) => fromHex(sibling))
    const tlog_proof = formatProof({ extra: entryOf(bundle.entry), index: log_index - 1, path, checkpoint })
    const [first, second] = [bundle.root.tree_size, checkpoint.size].sort((a, b) => a - b)
    const tlog_consistency = first === second ? [] : await this.#consistency(first!, second!, options)
    const whole = { ...bundle, tlog_proof, tlog_consistency }
    checkBundle(whole, { policy })
    return whole
  }

  /** A verified row. No proof can show that it was the latest card at `at`: for that, the log is trusted. */
  async get(agent: string, { policy, ...lookup }: Lookup = {}): Promise<Bundle> {
    const bundle = await this.#get(agent, lookup)
    return policy === undefined ? bundle : this.#withTlogProof(bundle, policy, lookup)
  }

  async #get(agent: string, { index, at, kind, anchored, ...options }: Lookup): Promise<Bundle> {
    const path = this.#agentPath(agent)
    const query = new URLSearchParams({
      ...(at && { at: at.toISOString() }),
      ...(kind && { card_kind: kind }),
    })
    const url = index === undefined ? `${path}?${query}` : `${path}/${index}`
    const row = await this.#ask(PROVED_ROW, url, options)
    const { agent_id, card_kind, composed_at, log_index } = row.entry
    const isLate = at !== undefined && Date.parse(composed_at) > at.getTime()
    const isOther = card_kind !== (kind ?? card_kind) || log_index !== (index ?? log_index)
    if (agent_id !== agent || isOther || isLate) throw falseAnswer('the row is not the one asked for')
    if (!anchored) return this.#bundle(row, options)
    const anchorUrl = `${BASE}/anchor?size=${log_index}`
    for (; ; await sleep(POLL_MS, options.signal)) {
      const found = await this.#ask(CHECKED_ANCHOR, anchorUrl, options).catch((error) => {
        if (codeOf(error) !== 'ANCHOR_PENDING') throw error
      })
      if (!found) continue
      const proofUrl = `${path}/${log_index}?tree_size=${found.root.tree_size}`
      const { inclusion_proof } = await this.#ask(PROVED_ROW, proofUrl, options)
      return this.#bundle({ entry: row.entry, inclusion_proof }, options, found)
    }
  }

  /** An agent's rows, newest first. They are not verified: `get` does that. */
  async *history(agent: string, options: CallOptions = {}): AsyncGenerator<Row> {
    for (let before = Infinity, isFull = true; isFull; ) {
      const page = `limit=${MAX_PAGE}${before === Infinity ? '' : `&before=${before}`}`
      const { entries } = await this.#ask(RECENT, `${this.#agentPath(agent)}/recent?${page}`, options)
      for (const row of entries) {
        if (row.log_index >= before) throw falseAnswer('the rows are out of order')
        before = row.log_index
        yield row
      }
      isFull = entries.length === MAX_PAGE
    }
  }

  /** Appends a row, or finds the one that says the same, and verifies it. It needs the node's token. */
  async append(
    statement: Statement,
    { isBackfill, ...options }: CallOptions & { isBackfill?: boolean } = {},
  ): Promise<Row> {
    const body = { ...statement, ...(isBackfill && { historic_backfill: true }) }
    const { entry } = await this.#bundle(await this.#ask(PROVED_ROW, `${BASE}/log`, options, body), options)
    if (
      (['agent_id', 'card_kind', 'version'] as const).some((name) => entry[name] !== statement[name]) ||
      entry.content_hash !== statement.content_hash.toLowerCase()
    )
      throw falseAnswer('the row is not the one that was sent')
    return entry
  }

  /** @internal Rows from `start` on, each proved at its own size. They are not verified. */
  async entries(start: number, options: CallOptions = {}): Promise<z.output<typeof ENTRIES>['entries']> {
    return (await this.#ask(ENTRIES, `${BASE}/entries?start=${start}`, options)).entries
  }

  /** Has the log sign with a new key from now on. It needs the node's token. */
  rotateKey(options: CallOptions = {}): Promise<KeySet> {
    return this.#ask(KEY_SET, `${BASE}/keys`, options, {})
  }
}
