import type { Op } from '../rules/op.ts'
import { type Merges, resolveMerges } from '../rules/state.ts'
import { INDEX, sourceOf } from './indexes.ts'
import type { Projection } from './projection.ts'

/** The merges that hold. The user's own outlast a new version of their sources, but one that a contact implies does not. */
export async function mergesOf(projection: Projection): Promise<Merges> {
  const ops: Op<'merge'>[] = []
  for await (const op of projection.liveOps(INDEX.ofType('merge'))) {
    const source = sourceOf(op, projection.log)
    if (source?.payload.source_type !== 'contact' || projection.stateOf(source.op_id) === 'live')
      ops.push(op as Op<'merge'>)
  }
  return resolveMerges(ops)
}
