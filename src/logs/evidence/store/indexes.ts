// The ways in which the projections find ops. An index key is one of these prefixes and then an op's id.
import { H } from '../../../core/hash.ts'
import type { EntityId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import { DAY_MS, isRecord, type OpType, OWN_ADDRESS } from '../rules/payloads.ts'
import { endOf } from '../time/schedule.ts'
import type { OpLog } from './op-log.ts'

/** A single occurrence that is no longer than this is found by its first day. The rest are found by their last. */
export const SHORT_DAYS = 7

/** Sixteen bytes, each as a character. */
export const digest = (...parts: string[]): string =>
  String.fromCharCode(...H('', Buffer.from(JSON.stringify(parts))).subarray(0, 16))

/** Seven digits, which sort. */
const dayOf = (ms: number): number =>
  Math.max(1_000_000, Math.min(9_999_999, Math.floor(ms / DAY_MS) + 2_000_000))

export const INDEX = {
  ofType: (type: OpType) => `k${type === 'edit' ? 'claim' : type}:`,
  naming: (entity: EntityId | '') => `e${entity}`,
  /** Each contact's mention of its person. */
  onCard: (entity: EntityId | '') => `c${entity}`,
  ownAddress: 'o',
  starting: (ms: number) => `t${dayOf(ms)}`,
  ending: (ms: number) => `u${dayOf(ms)}`,
  /** The episodes of a series that repeat, replace or cancel. */
  inSeries: (series: string) => `s${digest(series)}`,
}

/** The evidence that a record was drawn straight from, if it was. */
export function sourceOf({ supports: [first] }: Op, log: OpLog): Op<'ingest'> | undefined {
  const source = first && log.get(first)
  return source && isA(source, 'ingest') ? source : undefined
}

function timeIndexOf(op: Op<'episode' | 'action'>, log: OpLog): string {
  const { when } = op.payload
  const isOpen = isA(op, 'action') ? op.payload.staysDue : sourceOf(op, log)?.payload.metadata.range
  if (!when || isOpen) return INDEX.ending(Infinity)
  const isShort = !when.rule && !when.extra && when.durationMs <= SHORT_DAYS * DAY_MS
  return isShort ? INDEX.starting(when.start) : INDEX.ending(endOf(when))
}

export function indexesOf(op: Op, log: OpLog): string[] {
  const { payload } = op
  const isListed = isRecord(payload.type) || isA(op, 'pin', 'tombstone')
  const prefixes =
    'entity' in payload ? [INDEX.naming(payload.entity)] : isListed ? [INDEX.ofType(payload.type)] : []
  if (payload.type === 'entity' && payload.entity_type !== 'place')
    if (sourceOf(op, log)?.payload.source_type === 'contact') prefixes.push(INDEX.onCard(payload.entity))
  if (payload.type === 'claim' && payload.predicate === OWN_ADDRESS) prefixes.push(INDEX.ownAddress)
  if (isA(op, 'episode', 'action')) prefixes.push(timeIndexOf(op, log))
  if (payload.type === 'episode' && payload.series !== undefined)
    if (payload.replaces || payload.isCancelled || payload.when.rule || payload.when.extra)
      prefixes.push(INDEX.inSeries(payload.series))
  return prefixes
}
