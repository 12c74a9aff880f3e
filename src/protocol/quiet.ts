// An epoch is quiet if it has no delta and changes no value. Most epochs are. The checkpoints of a run of them differ
// only in their number, the two index keys that follow from it, and their builder's key and signature: their seal.
// So one whole checkpoint, the model, and a seal for each later epoch give back every byte.
import { u32le } from '../core/binary.ts'
import { type Bytes, copy, equal } from '../core/bytes.ts'
import type { EpochBytes } from './proved-epoch.ts'
import { CMDIDX, SCHEMAIDX } from './tags/system.ts'
import { deriveKey } from './tags/tag.ts'

export const SEAL_BYTES = 32 + 64

/** Where §9.2 and §14.6 put the epoch, and each list of keys, in a checkpoint that has no delta. */
const EPOCH_AT = 1
const KEY_LISTS_AT = [160, 226]
/** A quiet epoch's proof has at most eight siblings, so its checkpoint is well within these sizes. */
const MODEL_BYTES = { least: 290 + SEAL_BYTES, most: 1024 }

export const mayBeModel = ({ length }: Bytes): boolean =>
  length >= MODEL_BYTES.least && length <= MODEL_BYTES.most

export const sealOf = (checkpoint: Bytes): Bytes => checkpoint.subarray(-SEAL_BYTES)

function rewrite(checkpoint: Bytes, epoch: number, seal: Bytes): Bytes {
  checkpoint.set(u32le(epoch), EPOCH_AT)
  const before = u32le(epoch - 1)
  const [commands, schemas] = [deriveKey(CMDIDX.id, before), deriveKey(SCHEMAIDX.id, before)]
  for (const at of KEY_LISTS_AT) {
    checkpoint.set(commands, at)
    checkpoint.set(schemas, at + 32)
  }
  checkpoint.set(seal, checkpoint.length - SEAL_BYTES)
  return checkpoint
}

/** The checkpoint of a later epoch in the model's run. It is no more than bytes until it is verified. */
export const fromModel = (model: Bytes, epoch: number, seal: Bytes): Bytes =>
  rewrite(copy(model), epoch, seal)

const scratch = new Uint8Array(MODEL_BYTES.most)

/** Whether the model and a seal give back these very bytes. */
export function followsModel(model: Bytes, epoch: number, { checkpoint, deltas }: EpochBytes): boolean {
  if (epoch === 0 || deltas.length > 0 || checkpoint.length !== model.length || !mayBeModel(model))
    return false
  scratch.set(model)
  return equal(rewrite(scratch.subarray(0, model.length), epoch, sealOf(checkpoint)), checkpoint)
}
