// A signed head does not name its enclave. Its envelope does, so that two conflicting heads can prove that
// their signer lied.
import * as z from 'zod'
import { type Bytes, fromHex } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import { type Hex, Hex32, Hex64 } from '../../../runtime/shapes.ts'
import { TRUSTED_HEAD, type TrustedHead } from './event-proof.ts'
import { type Identity, isSignedBy, sign } from './identity.ts'
import { extendsHead, headHash, Path, type SignedHead } from './log.ts'

export interface Envelope extends TrustedHead {
  enclave: Hex
  sig: Hex
}

export const ENVELOPE = TRUSTED_HEAD.extend({ enclave: Hex32, sig: Hex64 })

const signedPart = (enclave: Hex, sth: SignedHead): Bytes =>
  H('joindag/enc-head', fromHex(enclave), headHash(sth), fromHex(sth.sig))

export function signEnvelope(signer: Identity, enclave: Hex, sth: SignedHead): Envelope {
  return { enclave, sequencer: signer.publicKey, sth, sig: sign(signer, signedPart(enclave, sth)) }
}

export const isSealed = ({ enclave, sequencer, sth, sig }: Envelope): boolean =>
  isSignedBy(sequencer, signedPart(enclave, sth), sig)

/** The hash that an anchor receipt commits to. */
export const envelopeHash = ({ enclave, sequencer, sth, sig }: Envelope): Bytes =>
  H('joindag/enc-envelope', signedPart(enclave, sth), fromHex(sequencer + sig))

/** Two heads that cannot both be true: at the older one's size, the newer one's log has the root `prefix`. */
export interface Equivocation {
  older: Envelope
  newer: Envelope
  prefix: Hex
  path: Hex[]
}

export const EQUIVOCATION = z.object({ older: ENVELOPE, newer: ENVELOPE, prefix: Hex32, path: Path })
export const EXPOSURE = z.object({ equivocation: EQUIVOCATION.nullable() })

/** A tree has one root for each of its prefixes, so nobody can make this from the heads of one history. */
export function provesEquivocation({ older, newer, prefix, path }: Equivocation): boolean {
  return (
    older.enclave === newer.enclave &&
    older.sequencer === newer.sequencer &&
    prefix !== older.sth.r &&
    extendsHead({ ts: older.sth.ts, r: prefix }, newer.sth, path) &&
    isSealed(older) &&
    isSealed(newer)
  )
}
