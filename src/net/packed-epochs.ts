// A range of epochs as it travels to a peer that has asked for it packed: each run of quiet epochs is its first, and
// the others' seals.
import { type Bytes, concat } from '../core/bytes.ts'
import { MAX_EPOCH } from '../protocol/constants.ts'
import type { Request, Response } from '../protocol/exchanges.ts'
import { bytesIn, type EpochBytes } from '../protocol/proved-epoch.ts'
import { followsModel, fromModel, mayBeModel, SEAL_BYTES, sealOf } from '../protocol/quiet.ts'
import { malformed } from './message-schemas.ts'

interface PackedEpoch extends EpochBytes {
  seals?: Bytes
}

export function packEpochs(
  { from }: Request<'epochs'>,
  { epochs }: Response<'epochs'>,
): { epochs: PackedEpoch[] } {
  const runs: { first: EpochBytes; seals: Bytes[] }[] = []
  for (const [i, epoch] of epochs.entries()) {
    const run = runs.at(-1)
    if (run && followsModel(run.first.checkpoint, from + i, epoch)) run.seals.push(sealOf(epoch.checkpoint))
    else runs.push({ first: epoch, seals: [] })
  }
  return {
    epochs: runs.map(({ first, seals }) =>
      seals.length > 0 ? { ...first, seals: concat(...seals) } : first,
    ),
  }
}

/** Seals cannot make more epochs than were asked for, or any large one. */
export function unpackEpochs(
  { from, count }: Request<'epochs'>,
  packed: { epochs: PackedEpoch[] },
): Response<'epochs'> {
  const epochs: EpochBytes[] = []
  for (const { checkpoint, deltas, seals } of packed.epochs) {
    epochs.push({ checkpoint, deltas })
    if (!seals) continue
    const more = seals.length / SEAL_BYTES
    const most = Math.min(count, MAX_EPOCH + 1 - from) - epochs.length
    if (!Number.isInteger(more) || more > most || !mayBeModel(checkpoint)) throw malformed('it has bad seals')
    for (let at = 0; at < seals.length; at += SEAL_BYTES) {
      const seal = seals.subarray(at, at + SEAL_BYTES)
      epochs.push({ checkpoint: fromModel(checkpoint, from + epochs.length, seal), deltas: [] })
    }
  }
  const sealBytes = (epochs.length - packed.epochs.length) * SEAL_BYTES
  return { epochs, savedBytes: bytesIn(epochs) - bytesIn(packed.epochs) - sealBytes }
}
