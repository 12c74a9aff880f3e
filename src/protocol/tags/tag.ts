import { Writer } from '../../core/binary.ts'
import type { Bytes } from '../../core/bytes.ts'
import { H } from '../../core/hash.ts'
import type { Category } from '../constants.ts'
import { type Fields, type Layout, writeFields } from './fields.ts'
import type { ValueModel } from './value-model.ts'

export interface Tag<Address = Fields, R = Fields> {
  /** The first byte of the tag's keys (§7.2). */
  readonly id: number
  readonly name: string
  readonly summary: string
  /** The fields from which a key is derived. */
  readonly address: Layout<Address>
  readonly value: ValueModel<R>
}

/** The part of ctx1 (§11.1) that a record can take in. */
export interface LiftContext {
  /** The delta's clipped surplus. */
  weight: number
  tie: Bytes
  deltaId: Bytes
  owner: Bytes
}

/** A TagSpec (§8.3). A payload is the address followed by the body; the fields' bounds are its CapRule. */
export interface UserTag<Address = Fields, Body = Fields, R = Fields> extends Tag<Address, R> {
  readonly category: Category
  readonly body: Layout<Body>
  /** The AuthRule: the payload's `owner` field must be the signer's. */
  readonly ownerOnly?: true
  /** The body field of which the state keeps only a hash, that hash's label, and the record field for it. */
  readonly hashed?: { field: string; label: string; as: string }
  lift(payload: Address & Body, context: LiftContext): R
}

const KEY_LABELS = Array.from({ length: 256 }, (_, tagId) => String.fromCharCode(0x6b, tagId))

/** KeyDerive (§7.4). */
export function deriveKey(tagId: number, parts: Bytes): Bytes {
  const key = H(KEY_LABELS[tagId]!, parts)
  key[0] = tagId
  return key
}

export function keyOf<Address>(tag: Pick<Tag<Address>, 'id' | 'address'>, address: Address): Bytes {
  return deriveKey(tag.id, writeFields(tag.address, new Writer(), address).finish())
}

/** Owner(pk) of Appendix A. */
export function ownerOf(publicKey: Bytes): Bytes {
  return H('pk', publicKey)
}

/** Trunc32 takes the last four bytes (J6). */
export function trunc32(hash: Bytes): Bytes {
  return hash.slice(-4)
}
