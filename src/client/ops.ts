import { type Bytes, NO_BYTES } from '../core/bytes.ts'
import { makeOp, type RawOp } from '../protocol/op.ts'
import { keyOf, ownerOf, type Tag, type UserTag } from '../protocol/tags/tag.ts'
import { type FieldInput, parseFields } from './names.ts'

/** The payload fields that a writer may leave out. */
export const OPTIONAL_FIELDS: Record<string, { help: string; fallback(): FieldInput }> = {
  ord: { help: "the item's place in the log (default: the time in ms)", fallback: () => Date.now() },
  mode: { help: '0 or 1; mode 1 outranks mode 0 (default: 0)', fallback: () => 0 },
  until: { help: 'among equal work, the highest wins (default: 0)', fallback: () => 0 },
  aux: { help: 'up to 64 bytes, of which the state keeps the hash', fallback: () => NO_BYTES },
  costVec: { help: 'up to 64 bytes', fallback: () => NO_BYTES },
}

/** The payload fields that a writer must give, in order. An `owner` is always the signer's own. */
export function requiredFields(tag: UserTag): string[] {
  return Object.keys({ ...tag.address, ...tag.body }).filter(
    (name) => name !== 'owner' && !(name in OPTIONAL_FIELDS),
  )
}

export function opFrom(
  tag: UserTag,
  inputs: Record<string, FieldInput | undefined>,
  publicKey: Bytes,
): RawOp {
  const optional = Object.entries(OPTIONAL_FIELDS).map(([name, { fallback }]) => [
    name,
    inputs[name] ?? fallback(),
  ])
  const all = { ...inputs, ...Object.fromEntries(optional), owner: ownerOf(publicKey) }
  return makeOp(tag, parseFields({ ...tag.address, ...tag.body }, all))
}

export function keyFrom(tag: Tag, inputs: Record<string, FieldInput | undefined>): Bytes {
  return keyOf(tag, parseFields(tag.address, inputs))
}
