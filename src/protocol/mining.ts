import { type Bytes, concat, copy, equal, utf8 } from '../core/bytes.ts'
import type { Puzzle, Signer } from '../core/crypto/backend.ts'
import { MAX_EVENT_BYTES } from './constants.ts'
import {
  type Delta,
  decodeDelta,
  deltaMessage,
  encodeDelta,
  SIGNATURE_BYTES,
  withoutSignature,
} from './delta.ts'
import type { OpenEpoch } from './epoch.ts'
import type { RawOp } from './op.ts'
import { ticketContext } from './ticket.ts'

// A delta does not say which parent it was mined on, and at a low threshold its ticket often passes on
// another by luck. A retried write could then land twice. So our nonces start with a mark and the start of
// the parent's transcript, and our buffers leave out a marked delta of another parent. This is relay policy
// alone: any nonce is valid in a checkpoint.
const PARENT_MARK = utf8('joindag1')
const PARENT_BYTES = 12
/** The rest of a nonce: a salt, then the counter that a search varies. */
export const SALT_BYTES = 8

export function isMarkedForAnotherParent({ nonce }: Pick<Delta, 'nonce'>, open: OpenEpoch): boolean {
  if (!PARENT_MARK.every((byte, i) => nonce[i] === byte)) return false
  const named = nonce.subarray(PARENT_MARK.length, PARENT_MARK.length + PARENT_BYTES)
  return !equal(named, open.prevTranscript.subarray(0, PARENT_BYTES))
}

/**
 * A canonical delta that lacks only its nonce and signature. It throws if the ops break a rule. Parents are
 * optional, so they are left out if the ops need their room.
 */
export function unminedDelta(open: OpenEpoch, ops: RawOp[], parents: Bytes[], publicKey: Bytes): Delta {
  const nonce = new Uint8Array(32)
  nonce.set(concat(PARENT_MARK, open.prevTranscript.subarray(0, PARENT_BYTES)))
  const signature = new Uint8Array(SIGNATURE_BYTES)
  const raw = { epoch: open.epoch, parents, ops, publicKey, nonce, signature }
  const bytes = encodeDelta(raw)
  return decodeDelta(bytes.length > MAX_EVENT_BYTES ? encodeDelta({ ...raw, parents: [] }) : bytes)
}

/** The search for a ticket with `bits` leading zeros. The id covers the nonce, so each try hashes both. */
export function puzzleOf(unmined: Delta, open: OpenEpoch, bits: number, salt: Bytes): Puzzle {
  const nonce = copy(unmined.nonce)
  nonce.set(salt, PARENT_MARK.length + PARENT_BYTES)
  return {
    inner: concat(utf8('id'), withoutSignature(unmined.bytes).subarray(0, -nonce.length)),
    outer: concat(utf8('incl'), ticketContext(open, unmined.category)),
    nonce,
    bits,
  }
}

export function nonceOf(puzzle: Puzzle, counter: number): Bytes {
  const nonce = copy(puzzle.nonce)
  new DataView(nonce.buffer).setUint32(nonce.length - 4, counter)
  return nonce
}

export function signDelta(unmined: Delta, nonce: Bytes, signer: Signer): Delta {
  const unsigned = withoutSignature(encodeDelta({ ...unmined, nonce }))
  return decodeDelta(concat(unsigned, signer.sign(deltaMessage(unsigned))))
}
