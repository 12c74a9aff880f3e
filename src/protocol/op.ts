import { Reader, Writer } from '../core/binary.ts'
import { type Bytes, equal } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import { refuse } from './rules.ts'
import { type Fields, readFields, writeFields } from './tags/fields.ts'
import { isUserTag, tagOf, USER_TAGS } from './tags/table.ts'
import { deriveKey, keyOf, type UserTag } from './tags/tag.ts'

/** An op as it travels. */
export interface RawOp {
  key: Bytes
  payload: Bytes
}

export const areSameOps = (a: readonly RawOp[], b: readonly RawOp[]): boolean =>
  a.length === b.length && a.every((op, i) => equal(op.key, b[i]!.key) && equal(op.payload, b[i]!.payload))

export interface Op extends RawOp {
  tag: UserTag
  fields: Fields
}

export function makeOp<Address, Body, R>(tag: UserTag<Address, Body, R>, fields: Address & Body): RawOp {
  const writer = writeFields<Address>(tag.address, new Writer(), fields)
  return { key: keyOf<Address>(tag, fields), payload: writeFields<Body>(tag.body, writer, fields).finish() }
}

/** §10.1 C to I. A payload that parses has no other encoding, so it is already canonical. */
export function parseOp({ key, payload }: RawOp, owner: () => Bytes): Op {
  const tag = tagOf(key)
  if (!isUserTag(tag)) throw refuse('TAG_NOT_WRITABLE', `0x${key[0]?.toString(16).padStart(2, '0')}`)
  const reader = new Reader(payload, (problem) => refuse('PAYLOAD_MALFORMED', `in ${tag.name}, ${problem}`))
  const fields = readFields(tag.address, reader)
  const parts = reader.taken()
  readFields(tag.body, reader, fields)
  reader.end()
  if (!equal(deriveKey(tag.id, parts), key)) throw refuse('KEY_MISMATCH')
  if (tag.ownerOnly && !equal(fields.owner as Bytes, owner())) throw refuse('NOT_OWNER')
  return { key, payload, tag, fields }
}

/** Bytes of which the state keeps only the hash. */
export interface Original {
  hash: Bytes
  bytes: Bytes
}

export function originalsOf(ops: readonly Op[]): Original[] {
  return ops
    .filter(({ tag }) => tag.hashed)
    .map(({ tag: { hashed }, fields }) => {
      const bytes = fields[hashed!.field] as Bytes
      return { hash: H(hashed!.label, bytes), bytes }
    })
}

export function isOriginalOf(hash: Bytes, bytes: Bytes): boolean {
  return USER_TAGS.some(({ hashed }) => hashed && equal(H(hashed.label, bytes), hash))
}
