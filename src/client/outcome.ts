import { type Bytes, equal, sortedUnique } from '../core/bytes.ts'
import { codeOf } from '../core/refusal.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import type { Delta } from '../protocol/delta.ts'
import type { OpenEpoch } from '../protocol/epoch.ts'
import type { ProvedState } from '../protocol/multiproof.ts'
import { bidOf } from '../protocol/ticket.ts'
import { liftOp, signalKey } from '../protocol/transition.ts'
import { certify } from './finality.ts'
import { type PortableProof, receiptOf } from './portable-proof.ts'
import { recordsOf } from './records.ts'
import type { CallOptions, Source } from './source.ts'

/** What became of one op of an included delta. It can be included and still lose its join. */
export interface JoinOutcome {
  key: Bytes
  /** Its record's place in the value, from 1; null if better records left it no room. */
  rank: number | null
  /** How many records the value has. */
  records: number
}

export interface Inclusion {
  /** In the order of the delta's ops, which is by key. */
  outcomes: JoinOutcome[]
  receipt: PortableProof
  /** The root that the receipt leads to. */
  root: Bytes
}

/**
 * Proves that a delta mined on `open` is included, and finds each of its records in the state after its epoch,
 * or at the head if that has been pruned. Null if a reorganisation has undone it. A final delta's receipt
 * has its certificate, where there are notaries.
 */
export async function proveInclusion(
  source: Source,
  delta: Delta,
  open: OpenEpoch,
  status: WriteStatus,
  options: CallOptions,
): Promise<Inclusion | null> {
  const signal = [signalKey(delta.epoch, delta.id)]
  const keys = sortedUnique(delta.ops.map((op) => op.key))
  const read = (epoch: number | undefined): Promise<ProvedState[]> =>
    Promise.all([signal, keys].map((asked) => source.prove(asked, epoch, options)))
  const [included, state] = await read(delta.epoch).catch((error) => {
    if (codeOf(error) === 'EPOCH_PRUNED') return read(undefined)
    if (codeOf(error) === 'EPOCH_UNKNOWN') return []
    throw error
  })
  if (!included?.values[0] || !state || !equal(included.root, state.root)) return null

  const bid = bidOf(delta, open)
  const outcomes = delta.ops.map((op, i): JoinOutcome => {
    const model = op.tag.value
    const ours = model.encode([liftOp(bid, op)])
    const records = recordsOf(op.key, state.values[i]!)
    const rank = records.findIndex((record) => equal(model.encode([record]), ours)) + 1
    return { key: op.key, rank: rank || null, records: records.length }
  })
  const bare = receiptOf(included, delta.bytes)
  const receipt = status === 'final' ? await certify(source, bare, options) : bare
  return { outcomes, receipt, root: included.root }
}
