// What an op can say. Its `supports` are the ops that it rests on, or for a mark, the one that it is about.
import * as z from 'zod'
import { Text } from '../../../runtime/shapes.ts'
import { EntityId, OpId } from './ids.ts'

export const DAY_MS = 86_400_000
export const MAX_TEXT = 2000
export const MAX_DEPENDANTS = 4000

/** A claim that this email address is the user's own. */
export const OWN_ADDRESS = 'has_own_address'

export const Word = z.string().regex(/^[a-z][\w.-]{0,63}$/, 'must be a short lower-case word')
const Line = Text.max(MAX_TEXT)
const Hash = z
  .instanceof(Uint8Array)
  .refine((hash) => hash.length === 32, 'must be 32 bytes') as z.ZodType<Uint8Array>
const Percent = z.int().min(0).max(100)
/** From the year 1 to 9999. */
const Time = z.int().min(-62_135_596_800_000).max(253_402_300_799_999)
/** Records with the same key, from versions of one item, count as one: what the user says of any applies to all. */
const Key = z.string().max(64).optional()
const About = z.array(EntityId).max(1000).default([])

export const CLAIM_STATUSES = [
  'Hint',
  'Claim',
  'Fact',
  'Disputed',
  'Rejected',
  'Superseded',
  'Stale',
] as const
export type ClaimStatus = (typeof CLAIM_STATUSES)[number]

/** When something happens. Times are wall-clock readings in `zone`, written as if they were UTC. */
export const SCHEDULE = z.strictObject({
  start: Time,
  durationMs: z
    .int()
    .min(0)
    .max(2 ** 44),
  isAllDay: z.boolean().default(false),
  /** An IANA name, or a VTIMEZONE. Null is wherever the reader is. */
  zone: Text.max(16_384).nullable(),
  /** An RRULE with no UNTIL; the last start; further starts; and those left out. */
  rule: Line.optional(),
  until: Time.optional(),
  extra: z.array(Time).max(4000).optional(),
  except: z.array(Time).max(4000).optional(),
})
export type Schedule = z.output<typeof SCHEDULE>

const op = <Type extends string, Shape extends z.ZodRawShape>(type: Type, shape: Shape) =>
  z.strictObject({ type: z.literal(type), ...shape })

export const PAYLOAD = z.discriminatedUnion('type', [
  op('ingest', {
    source_type: Word,
    source_anchor: Line.min(1),
    content_hash: Hash,
    size: z.int().min(0),
    metadata: z.record(Word, Line).default({}),
    /** The item's last tombstone that this op's author knew. Any later tombstone forgets this version too. */
    after: OpId.optional(),
  }),
  op('tombstone', { dependants: z.array(OpId).max(MAX_DEPENDANTS) }),
  op('entity', { entity: EntityId, entity_type: Word, name: Line }),
  op('alias', { entity: EntityId, name: Line }),
  op('merge', { from: EntityId, into: EntityId }),
  op('split', {}),
  /** A null subject is the user. */
  op('claim', {
    key: Key,
    subject: EntityId.nullable(),
    predicate: Word,
    object: Line,
    status: z.enum(['Hint', 'Claim']).default('Hint'),
    confidence: Percent.default(50),
  }),
  /** Only the user makes a Fact. */
  op('status', {
    status: z.enum(CLAIM_STATUSES).exclude(['Fact', 'Superseded']).optional(),
    confidence: Percent.optional(),
  }),
  op('supersede', {}),
  op('confirm', {}),
  op('reject', {}),
  op('edit', { object: Line }),
  op('pin', { on: z.boolean().default(true) }),
  op('hide', { on: z.boolean().default(true) }),
  /** `replaces` is the occurrence of `series` that it stands in for, as an instant and as a wall time. */
  op('episode', {
    key: Key,
    title: Line,
    when: SCHEDULE,
    about: About,
    series: Line.optional(),
    replaces: z.tuple([Time, Time]).optional(),
    isCancelled: z.boolean().optional(),
  }),
  op('action', {
    key: Key,
    text: Line,
    when: SCHEDULE.optional(),
    about: About,
    staysDue: z.boolean().optional(),
  }),
  op('snapshot', { query: Line, text: Text.max(100_000) }),
  op('delegate', { token: z.string().max(8192) }),
  op('revoke', { token_hash: Hash }),
])

export type Payload = z.output<typeof PAYLOAD>
export type PayloadInput = z.input<typeof PAYLOAD>
export type OpType = Payload['type']

export const RESOURCES = [
  'evidence',
  'entity',
  'claim',
  'assertion',
  'episode',
  'action',
  'snapshot',
  'capability',
] as const
export const ACTIONS = ['read', 'write', 'delete', 'delegate', 'revoke', 'sanitize'] as const
export type Resource = (typeof RESOURCES)[number]
export type Action = (typeof ACTIONS)[number]

interface Kind {
  resource: Resource
  action?: Action
  /** A mark makes no record: it changes its first support. These are the types that each support may have. */
  marks?: OpType[][]
}

const CLAIMS: OpType[] = ['claim', 'edit']
const JUDGED: OpType[] = [...CLAIMS, 'episode', 'action']

export const KINDS: Record<OpType, Kind> = {
  ingest: { resource: 'evidence' },
  tombstone: { resource: 'evidence', action: 'delete', marks: [['ingest']] },
  entity: { resource: 'entity' },
  alias: { resource: 'entity' },
  merge: { resource: 'entity' },
  split: { resource: 'entity', marks: [['merge']] },
  claim: { resource: 'claim' },
  status: { resource: 'claim', marks: [CLAIMS] },
  supersede: { resource: 'claim', marks: [CLAIMS, CLAIMS] },
  confirm: { resource: 'assertion', marks: [JUDGED] },
  reject: { resource: 'assertion', marks: [JUDGED] },
  edit: { resource: 'assertion' },
  pin: { resource: 'assertion', marks: [JUDGED] },
  hide: { resource: 'assertion', marks: [JUDGED] },
  episode: { resource: 'episode' },
  action: { resource: 'action' },
  snapshot: { resource: 'snapshot' },
  delegate: { resource: 'capability', action: 'delegate' },
  revoke: { resource: 'capability', action: 'revoke', marks: [['delegate']] },
}

export const isCapability = (type: OpType): boolean => KINDS[type].resource === 'capability'
export const isRecord = (type: OpType): boolean => !KINDS[type].marks && !isCapability(type)

export function entitiesIn(payload: Payload): EntityId[] {
  if (payload.type === 'alias') return [payload.entity]
  if (payload.type === 'merge') return [payload.from, payload.into]
  if (payload.type === 'claim') return payload.subject ? [payload.subject] : []
  return 'about' in payload ? payload.about : []
}

/** Why these supports do not suit the payload, if they do not. */
export function faultOfSupports(payload: Payload, supports: readonly Payload[]): string | null {
  const { type } = payload
  const slots = type === 'edit' ? [CLAIMS] : type === 'ingest' || type === 'delegate' ? [] : KINDS[type].marks
  if (slots) {
    const fits =
      supports.length === slots.length && supports.every((support, i) => slots[i]!.includes(support.type))
    return fits
      ? null
      : `${type} needs as its supports: ${slots.map((types) => types.join(' or ')).join(', then ') || 'none'}`
  }
  if (supports.length === 0 || !supports.every((support) => isRecord(support.type)))
    return `${type} must rest on at least one record, and on records alone`
  if (type === 'merge' && payload.from === payload.into) return 'an entity cannot be merged into itself'
  const mentioned = new Set(supports.map((support) => support.type === 'entity' && support.entity))
  const stray = entitiesIn(payload).find((entity) => !mentioned.has(entity))
  return stray ? `it names entity ${stray}, which none of its supports creates` : null
}
