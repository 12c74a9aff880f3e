// The history is every included op, in the chain's order: by epoch, then by delta id, then by key. The specification
// has only the state; this is read from the same chain, and proved by each delta's SIG key (§18.4).
import { type Bytes, compare, equal } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { type Delta, decodeDelta, type RawDelta } from './delta.ts'
import type { RawOp } from './op.ts'
import { signalKey } from './transition.ts'

/** A page holds whole epochs, so it may pass its limit by 63 deltas. One proof of 128 keys then covers it. */
export const MAX_PAGE_LIMIT = 64
export const MAX_PAGE_DELTAS = 127

/** The ops at one key, of one writer, or both. */
export interface Selection {
  key?: Bytes
  writer?: Bytes
}

/** A page ends with the epoch that takes it to `limit` deltas, counting from `from`, or back from `to`. */
export interface PageQuery extends Selection {
  from: number
  to: number
  isBackwards: boolean
  limit: number
}

export function selectedOps<Op extends RawOp>(
  { publicKey, ops }: Pick<RawDelta, 'publicKey'> & { ops: Op[] },
  { key, writer }: Selection,
): Op[] {
  return writer && !equal(writer, publicKey) ? [] : ops.filter((op) => !key || equal(op.key, key))
}

export const inChainOrder = (a: Delta, b: Delta): number => a.epoch - b.epoch || compare(a.id, b.id)

/** The keys whose presence proves these deltas, ascending. */
export const signalKeysOf = (deltas: readonly Pick<Delta, 'epoch' | 'id'>[]): Bytes[] =>
  deltas.map(({ epoch, id }) => signalKey(epoch, id)).sort(compare)

/** The last epoch that a page covers, in the direction of its query. A short page covers the whole range. */
export function reachOf(page: readonly { epoch: number }[], query: PageQuery): number {
  if (page.length < query.limit) return query.isBackwards ? query.from : query.to
  return page.at(query.isBackwards ? 0 : -1)!.epoch
}

export const falsePage = (problem: string): Refusal => new Refusal('FALSE_HISTORY', problem)

/** Checks all that a page shows by itself. Whether the chain includes its deltas is for a proof to say. */
export function readPage(encoded: readonly Bytes[], query: PageQuery): Delta[] {
  const page = encoded.map((bytes) => {
    try {
      return decodeDelta(bytes)
    } catch (error) {
      throw error instanceof Refusal
        ? falsePage(`a delta in its history is invalid: ${error.message}`)
        : error
    }
  })
  for (const [i, delta] of page.entries()) {
    if (delta.epoch < query.from || delta.epoch > query.to || selectedOps(delta, query).length === 0)
      throw falsePage('its history has an entry that was not asked for')
    if (i > 0 && inChainOrder(page[i - 1]!, delta) >= 0) throw falsePage('its history is out of order')
  }
  const reach = reachOf(page, query)
  if (page.filter(({ epoch }) => epoch !== reach).length >= query.limit)
    throw falsePage('its history is longer than was asked for')
  return page
}
