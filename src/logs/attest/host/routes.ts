import * as z from 'zod'
import { toHex } from '../../../core/bytes.ts'
import type { Refusal } from '../../../core/refusal.ts'
import { HttpRefusal, type Route, route } from '../../../http/route.ts'
import { UintText } from '../../../runtime/shapes.ts'
import { parsed, parseMoment } from '../../../runtime/value-schemas.ts'
import type { Anchoring } from '../../anchoring/anchorer.ts'
import { AGENT_CARD, ANCHORED_ROOT, CONSISTENCY, ENTRIES, MAX_PAGE, RECENT } from '../client/answers.ts'
import { AgentId, CardKind, PROVED_ROW, type ProvedRow, ROW, type Row, STATEMENT } from '../rules/row.ts'
import { KEY_SET, SIGNED_ROOT, type SignedRoot } from '../rules/signed.ts'
import type { AttestationLog } from './log.ts'

export const BASE = '/v1/transparency'
const ATTESTATION_EXTENSION = 'https://aap.mnemom.ai/v1/attestation'

/** A query's `+` arrives as a space. */
const Moment = parsed((text) => parseMoment(text.replace(/(T[\d:.]+) (\d\d:?\d\d)$/i, '$1+$2')))
const blankAsNone = <T>(schema: z.core.$ZodType<T>): z.ZodType<T | undefined> =>
  z.preprocess((value) => value || undefined, z.optional(schema)).optional()
const Limit = UintText.refine((n) => n >= 1 && n <= MAX_PAGE, `must be from 1 to ${MAX_PAGE}`)

const STATUS_OF: Record<string, number> = { LOG_BUSY: 429, LOG_RESTORED: 503 }

function withStatus(error: Refusal): never {
  throw STATUS_OF[error.code] ? new HttpRefusal(STATUS_OF[error.code]!, error.code, error.message) : error
}

interface Served {
  log: AttestationLog
  /** Null if the node anchors nothing. */
  anchoring: Anchoring<SignedRoot> | null
  rotateKey(): Promise<void>
}

export function attestRoutes({ log, anchoring, rotateKey }: Served): Route[] {
  const params = z.object({ agent: AgentId })
  const badRange = (problem: string): HttpRefusal => new HttpRefusal(400, 'BAD_RANGE', problem)

  function proved(row: Row | undefined, size: number | undefined, missing: string): ProvedRow {
    if (!row) throw new HttpRefusal(404, 'ROW_UNKNOWN', missing)
    if (size !== undefined && (size < row.log_index || size > log.root.tree_size))
      throw badRange(`"tree_size" must be from ${row.log_index} to ${log.root.tree_size}`)
    return log.prove(row, size)
  }

  return [
    route({
      method: 'GET',
      path: `${BASE}/root`,
      summary: 'The signed root',
      answer: SIGNED_ROOT,
      handle: () => log.root,
    }),
    route({
      method: 'GET',
      path: `${BASE}/log/:agent`,
      summary: "The agent's card in force at a time, by default now, with its proof",
      params,
      query: z.object({
        at: blankAsNone(Moment),
        card_kind: blankAsNone(CardKind),
        tree_size: UintText.optional(),
      }),
      answer: PROVED_ROW,
      async handle({
        params: { agent },
        query: { at = Math.max(Date.now(), log.nowMs), card_kind, tree_size },
      }) {
        const row = await log.inForce(agent, at, card_kind && [card_kind])
        const missing = `that agent had no ${card_kind ?? 'attested'} card at ${new Date(at).toISOString()}`
        return proved(row, tree_size, missing)
      },
    }),
    route({
      method: 'GET',
      path: `${BASE}/log/:agent/recent`,
      summary: "The agent's latest rows, newest first",
      params,
      query: z.object({ limit: Limit.optional(), before: UintText.optional() }),
      answer: RECENT,
      async handle({ params: { agent }, query: { limit = 20, before } }) {
        const entries: Row[] = []
        for await (const row of log.history(agent, before)) if (entries.push(row) === limit) break
        return { agent_id: agent, entries }
      },
    }),
    route({
      method: 'GET',
      path: `${BASE}/log/:agent/:index`,
      summary: "One of the agent's rows, with its proof",
      params: params.extend({ index: UintText }),
      query: z.object({ tree_size: UintText.optional() }),
      answer: PROVED_ROW,
      handle({ params: { agent, index }, query: { tree_size } }) {
        const row = index >= 1 && index <= log.root.tree_size ? log.stored(index).entry : undefined
        return proved(row?.agent_id === agent ? row : undefined, tree_size, `that agent has no row ${index}`)
      },
    }),
    route({
      method: 'GET',
      path: `${BASE}/consistency`,
      summary: 'An RFC 6962 consistency proof between two sizes',
      query: z.object({ first: UintText, second: UintText.optional() }),
      answer: CONSISTENCY,
      handle({ query: { first, second = log.root.tree_size } }) {
        if (first > second || second > log.root.tree_size)
          throw badRange(`the sizes must keep to first <= second <= ${log.root.tree_size}`)
        return { first, second, hashes: log.consistency(first, second).map(toHex) }
      },
    }),
    route({
      method: 'GET',
      path: `${BASE}/entries`,
      summary: `Up to ${MAX_PAGE} rows of any agent from an index on, each proved at its own size`,
      query: z.object({ start: UintText.optional() }),
      answer: ENTRIES,
      handle({ query }) {
        const start = query.start || 1
        const length = Math.max(0, Math.min(MAX_PAGE, log.root.tree_size + 1 - start))
        const rows = Array.from({ length }, (_, i) => log.stored(start + i))
        return { entries: rows.map((row) => ({ ...row, ...log.prove(row.entry, row.entry.log_index) })) }
      },
    }),
    route({
      method: 'GET',
      path: `${BASE}/anchor`,
      summary: 'The first anchored root of at least a size, or else the latest, with its receipt',
      query: z.object({ size: UintText.optional() }),
      answer: ANCHORED_ROOT,
      async handle({ query }) {
        if (!anchoring) throw new HttpRefusal(404, 'NOT_ANCHORED', 'this node does not anchor its log')
        const found = await anchoring.find(log.id, query.size)
        if (found) return { root: found.head, anchor: found.anchor }
        log.onGrowth()
        throw new HttpRefusal(404, 'ANCHOR_PENDING', 'no such root is anchored yet; ask again in an epoch')
      },
    }),
    route({
      method: 'GET',
      path: `${BASE}/schema.json`,
      summary: "A row's JSON Schema",
      answer: z.looseObject({}),
      handle: () => z.toJSONSchema(ROW),
    }),
    route({
      method: 'GET',
      path: '/v1/agents/:agent/a2a-agent-card',
      summary: "An A2A agent card with the attestation of the agent's latest card",
      params,
      query: z.object({ card_kind: blankAsNone(CardKind) }),
      answer: AGENT_CARD,
      async handle({ params: { agent }, query: { card_kind } }) {
        // Mnemom's verifier looks either kind up at this token's time, so the later of the two finds both.
        const row = await log.inForce(agent, Math.max(Date.now(), log.nowMs), card_kind && [card_kind])
        if (!row)
          throw new HttpRefusal(404, 'ROW_UNKNOWN', `that agent has no ${card_kind ?? 'attested'} card`)
        const extensions = [{ uri: ATTESTATION_EXTENSION, body: { token: log.liveToken(row) } }]
        return { name: agent, version: String(row.version), extensions }
      },
    }),
    route({
      method: 'GET',
      path: '/v1/.well-known/jwks.json',
      summary: 'The signing keys: the present one, and then the retired',
      answer: KEY_SET,
      handle: () => log.keys,
    }),
    route({
      method: 'POST',
      path: `${BASE}/log`,
      summary: 'Appends a row. A repeat answers the first.',
      needsToken: true,
      body: STATEMENT.extend({ historic_backfill: z.boolean('must be true or false').optional() }),
      answer: PROVED_ROW,
      async handle({ body }) {
        return log.prove(await log.append(body, { isBackfill: body.historic_backfill }).catch(withStatus))
      },
    }),
    route({
      method: 'POST',
      path: `${BASE}/keys`,
      summary: 'Retires the signing key for a new one',
      needsToken: true,
      answer: KEY_SET,
      handle: () => rotateKey().then(() => log.keys, withStatus),
    }),
  ]
}
