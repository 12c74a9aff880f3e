import * as z from 'zod'
import { Refusal } from '../../../core/refusal.ts'
import { type Hex, Hex32 } from '../../../runtime/shapes.ts'
import { checkEvent, EVENT, type Event } from './event.ts'
import {
  BUNDLE_PROOF,
  INCLUSION_PROOF,
  type InclusionProof,
  isHeadOf,
  isInBundle,
  isInLog,
  SIGNED_HEAD,
  type SignedHead,
} from './log.ts'

/** A head, and the key that signed it. */
export interface TrustedHead {
  sequencer: Hex
  sth: SignedHead
}

export const TRUSTED_HEAD = z.object({ sequencer: Hex32, sth: SIGNED_HEAD })

/** An event in its bundle, and the bundle under a signed head. */
export interface EventProof extends TrustedHead {
  event: Event
  bundle: { ei: number; s: Hex[] }
  inclusion: InclusionProof
}

export const EVENT_PROOF = TRUSTED_HEAD.extend({
  event: EVENT,
  bundle: BUNDLE_PROOF,
  inclusion: INCLUSION_PROOF,
})

export const badProof = (problem: string): Refusal =>
  new Refusal('BAD_PROOF', `the proof does not hold: ${problem}`)

/** Checks that the proof's sequencer has committed to the event. The caller decides whether to trust that key. */
export function checkEventProof({ event, bundle, inclusion, sth, sequencer }: EventProof): void {
  checkEvent(event)
  if (!isInBundle(event.id, bundle, inclusion.events_root)) throw badProof('the event is not in the bundle')
  if (!isInLog(inclusion, sth)) throw badProof('the bundle is not under the head')
  if (!isHeadOf(sequencer, sth)) throw badProof('the head is not signed by the sequencer')
}
