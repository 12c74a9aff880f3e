// A row of the log, and the proof that comes with it.

import * as z from 'zod'
import { type Bytes, utf8 } from '../../../core/bytes.ts'
import { jsonIn } from '../../../core/json.ts'
import { Hex32, Text, Uint } from '../../../runtime/shapes.ts'
import { hashEntry } from '../../c2sp/rules/tiles.ts'

export const CARD_KINDS = ['alignment', 'protection'] as const
export const CardKind = z.enum(CARD_KINDS, 'must be "alignment" or "protection"')
export type CardKind = z.output<typeof CardKind>

const Hash = z.string('must be a string').regex(/^[0-9a-f]{64}$/, 'must be 64 lower-case hex digits')
const Count = z.int('must be a whole number').min(1, 'must be at least 1')
const Time = z.iso.datetime({ offset: true, error: 'must be a time such as 2030-01-31T12:00:00Z' })

/** An agent's id has to fit in a URL's path. */
export const AgentId = Text.min(1, 'must not be empty')
  .max(200, 'must be at most 200 characters')
  .refine((id) => !/\p{Cc}|^\.\.?$/u.test(id), 'must not be "." or "..", nor hold a control character')

/** The five fields that a leaf commits to. */
export const STATEMENT = z.strictObject(
  {
    agent_id: AgentId,
    card_kind: CardKind,
    content_hash: Hex32,
    version: Count,
    composed_at: Time.max(40).refine((time) => !(Date.parse(time) < 0), 'must be from 1970 or later'),
  },
  { error: (issue) => (issue.code === 'invalid_type' ? 'must be an object' : undefined) },
)
export type Statement = z.output<typeof STATEMENT>

export const ROW = z.strictObject({
  log_index: Count,
  agent_id: z.string(),
  card_kind: CardKind,
  content_hash: Hash,
  version: Count,
  composed_at: Time,
  signed_attestation: z.string(),
  signing_key_id: z.string(),
  merkle_leaf_hash: Hash,
  tree_size_after: Count,
  integrated_time: Time,
})
export type Row = z.output<typeof ROW>

const INCLUSION = z.object({
  leaf_hash: Hash,
  log_index: Count,
  tree_size: Uint,
  hashes: z.array(z.object({ sibling: Hash, position: z.enum(['left', 'right']) })).max(64),
})

export const PROVED_ROW = z.object({ entry: ROW, inclusion_proof: INCLUSION })
export type ProvedRow = z.output<typeof PROVED_ROW>

export function statementOf(row: Statement): Statement {
  const { agent_id, card_kind, content_hash, version, composed_at } = row
  return { agent_id, card_kind, content_hash, version, composed_at }
}

/** RFC 8785's form of the five fields, whose names are here in its order. */
const entryText = ({ agent_id, card_kind, composed_at, content_hash, version }: Statement): string =>
  JSON.stringify({ agent_id, card_kind, composed_at, content_hash, version })

/** What the tree commits to, and what a bundle of tiles holds for this row. */
export const entryOf = (row: Statement): Bytes => utf8(entryText(row))

export const leafHash = (row: Statement): Bytes => hashEntry(entryOf(row))

const strictUtf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Null unless these are the very bytes of some row's entry. */
export function readEntry(entry: Bytes): Statement | null {
  try {
    const text = strictUtf8.decode(entry)
    const { data } = STATEMENT.safeParse(jsonIn(text))
    return data && entryText(data) === text ? data : null
  } catch {
    return null
  }
}
