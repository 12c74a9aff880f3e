// One proof from an event to the network's root: event, bundle, signed head, envelope, anchor receipt.
import * as z from 'zod'
import { PROOF_HEADER } from '../../../client/portable-proof.ts'
import type { Bytes } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import { type Hex, Hex64, shapedAs } from '../../../runtime/shapes.ts'
import {
  ANCHOR_RECEIPT,
  type Anchored,
  type AnchorReceipt,
  checkAnchor,
} from '../../anchoring/client/receipt.ts'
import {
  EQUIVOCATION,
  type Equivocation,
  envelopeHash,
  isSealed,
  provesEquivocation,
} from '../rules/envelope.ts'
import { recasting } from '../rules/errors.ts'
import type { Event } from '../rules/event.ts'
import { badProof, checkEventProof, EVENT_PROOF, type EventProof } from '../rules/event-proof.ts'

export type AnchoredProof = typeof PROOF_HEADER &
  EventProof & {
    kind: 'event'
    /** The sequencer's signature that the head is this enclave's. */
    envelope: Hex
    anchor: AnchorReceipt
  }

export type EquivocationProof = typeof PROOF_HEADER & Equivocation & { kind: 'equivocation' }

const header = (kind: string): Record<string, z.ZodType> => ({
  format: z.literal(PROOF_HEADER.format),
  version: z.literal(PROOF_HEADER.version, 'must be 1; a later one needs a later joindag'),
  kind: z.literal(kind, `must be "${kind}"`),
})
const ANCHORED_PROOF = EVENT_PROOF.extend({ envelope: Hex64, anchor: ANCHOR_RECEIPT }).extend(header('event'))

/** Checks that `sequencer` had the event in its log by the end of `epoch`, under a root that the caller trusts. */
export function checkAnchoredProof(
  given: unknown,
  trustedRoot: Bytes,
): Anchored & { event: Event; sequencer: Hex } {
  const proof = shapedAs('BAD_PROOF_FILE', 'the proof', ANCHORED_PROOF, given) as unknown as AnchoredProof
  const { event, sequencer, sth } = proof
  recasting(
    () => checkEventProof(proof),
    ({ message }) => badProof(message),
  )
  const envelope = { enclave: event.enclave, sequencer, sth, sig: proof.envelope }
  if (!isSealed(envelope)) throw badProof("the head is not this enclave's")
  return { ...checkAnchor(proof.anchor, 'enclaves', envelopeHash(envelope), trustedRoot), event, sequencer }
}

/** Checks that a sequencer signed two histories of one enclave. It needs no root. */
export function checkEquivocation(given: unknown): { enclave: Hex; sequencer: Hex } {
  const schema = EQUIVOCATION.extend(header('equivocation'))
  const proof = shapedAs('BAD_PROOF_FILE', 'the proof', schema, given) as unknown as Equivocation
  if (!provesEquivocation(proof)) throw new Refusal('BAD_PROOF', 'the proof does not show two histories')
  return { enclave: proof.older.enclave, sequencer: proof.older.sequencer }
}
