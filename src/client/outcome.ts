import { type Bytes, equal } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { openAfter } from '../protocol/epoch.ts'
import { SIG } from '../protocol/tags/system.ts'
import { bidOf } from '../protocol/ticket.ts'
import { liftOp, signalKey } from '../protocol/transition.ts'
import type { NodeApi } from './node-api.ts'
import { readProved, recordsOf } from './read.ts'

/** What became of one op of an included delta. It can be included and still lose its join. */
export interface JoinOutcome {
  key: Bytes
  tag: string
  /** Its record's place in the value, from 1; null if better records left it no room. */
  rank: number | null
  records: number
}

/** Proves that a delta was included in `epoch`, and finds each of its records in the state after that epoch. */
export async function joinOutcomes(
  node: NodeApi,
  epoch: number,
  deltaId: Bytes,
): Promise<{ root: Bytes; outcomes: JoinOutcome[] }> {
  const { root, value } = await readProved(node, signalKey(epoch, deltaId), { epoch })
  const info = await node.delta(deltaId)
  const delta = info && decodeDelta(info.delta)
  if (!value || !delta || !equal(delta.id, deltaId)) {
    throw new Refusal(
      'NOT_INCLUDED',
      `epoch ${epoch} no longer includes the delta; a better checkpoint replaced it`,
    )
  }
  const open = openAfter(epoch > 0 ? await node.epoch(epoch - 1) : null)
  const bid = { ...bidOf(delta, open), surplus: Number(SIG.value.decode(value)[0]!.b) }
  const outcomes = delta.ops.map(async (op): Promise<JoinOutcome> => {
    const model = op.tag.value
    const ours = model.encode([liftOp(bid, op)])
    const records = recordsOf(op.key, (await readProved(node, op.key, { epoch, root })).value)
    const rank = records.findIndex((record) => equal(model.encode([record]), ours)) + 1
    return { key: op.key, tag: op.tag.name, rank: rank || null, records: records.length }
  })
  return { root, outcomes: await Promise.all(outcomes) }
}
