import * as z from 'zod'
import { type Bytes, fromHex, toHex } from '../../../core/bytes.ts'
import { sha256 } from '../../../core/hash.ts'
import { type Hex, Hex32, Hex64, Uint } from '../../../runtime/shapes.ts'
import { COMMIT_FIELDS, type Commit, checkAuthorship } from './commit.ts'
import { EncError, parseAs } from './errors.ts'
import { hashFields, PREFIX } from './hash.ts'
import { type Identity, isSignedBy, sign } from './identity.ts'

/** What a sequencer adds to a commit. */
export interface Stamp {
  id: Hex
  timestamp: number
  sequencer: Hex
  seq: number
  seq_sig: Hex
}

export type Event = Commit & Stamp
export type Receipt = Stamp & Pick<Commit, 'hash' | 'sig'>

/** An event as a query gives it. */
export interface Entry {
  event: Event
  status: 'active' | 'updated' | 'deleted'
  updated_by?: Hex
}

const STAMP_FIELDS = { id: Hex32, timestamp: Uint, sequencer: Hex32, seq: Uint, seq_sig: Hex64 }
export const RECEIPT: z.ZodType<Receipt> = z.object({ ...STAMP_FIELDS, hash: Hex32, sig: Hex64 })
export const EVENT = z
  .object(
    {
      ...COMMIT_FIELDS,
      ...STAMP_FIELDS,
      content: COMMIT_FIELDS.content.optional(),
      content_hash: Hex32.optional(),
    },
    'must be an object',
  )
  .refine(
    (event) => (event.content === undefined) !== (event.content_hash === undefined),
    'must have "content" or "content_hash", and not both',
  ) as z.ZodType<Event>

function eventHash({ timestamp, seq, sequencer, sig }: Omit<Receipt, 'id' | 'hash' | 'seq_sig'>): Bytes {
  return hashFields(PREFIX.event, timestamp, seq, fromHex(sequencer), fromHex(sig))
}

export const idOf = (signature: Hex): Hex => toHex(sha256(fromHex(signature)))

export function finalize(commit: Commit, signer: Identity, seq: number, timestamp: number): Event {
  const sequencer = signer.publicKey
  const signature = sign(signer, eventHash({ timestamp, seq, sequencer, sig: commit.sig }))
  return { id: idOf(signature), ...commit, timestamp, sequencer, seq, seq_sig: signature }
}

export function receiptOf({ id, hash, timestamp, sequencer, seq, sig, seq_sig }: Receipt): Receipt {
  return { id, hash, timestamp, sequencer, seq, sig, seq_sig }
}

/** Checks the signature of the sequencer that the receipt names. The caller decides whether that is the right sequencer. */
export function checkStamp(receipt: Receipt): void {
  if (idOf(receipt.seq_sig) !== receipt.id)
    throw new EncError('INVALID_HASH', 'the event\'s "id" is not the hash of its "seq_sig"')
  if (!isSignedBy(receipt.sequencer, eventHash(receipt), receipt.seq_sig))
    throw new EncError('INVALID_SIGNATURE', 'the event\'s "seq_sig" is not its sequencer\'s signature')
}

export function checkEvent(event: Event): void {
  checkAuthorship(event)
  checkStamp(event)
}

/** An event as it arrives, with its hashes and both signatures checked. */
export function readEvent(value: unknown): Event {
  const event = parseAs('INVALID_COMMIT', 'the event', EVENT, value)
  checkEvent(event)
  return event
}
