import { type Bytes, fromHex, NO_BYTES, parseHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { makeOp, type RawOp } from '../protocol/op.ts'
import { TAGS, type Tags, USER_TAGS, type UserTags } from '../protocol/tags/table.ts'
import { keyOf, ownerOf, type Tag, type UserTag } from '../protocol/tags/tag.ts'
import { type FieldInput, parseFields } from './names.ts'

/** The payload fields that a writer may leave out. */
export const OPTIONAL_FIELDS = {
  ord: { help: "the item's place in the log (default: the time in ms)", fallback: () => Date.now() },
  mode: { help: '0 or 1; mode 1 outranks mode 0 (default: 0)', fallback: () => 0 },
  until: { help: 'among equal work, the highest wins (default: 0)', fallback: () => 0 },
  aux: { help: 'up to 64 bytes, of which the state keeps the hash', fallback: () => NO_BYTES },
  costVec: { help: 'up to 64 bytes', fallback: () => NO_BYTES },
} satisfies Record<string, { help: string; fallback(): FieldInput }>

export type TagName = keyof Tags
type OptionalField = keyof typeof OPTIONAL_FIELDS

/** Fields as a caller gives them. Text stands for its SHA-256 in a 32-byte field, and for its UTF-8 in any other. */
type Given<Layout> = {
  -readonly [Name in keyof Layout]: Layout[Name] extends { read(...args: never[]): Bytes }
    ? string | Bytes
    : number | bigint
}
type Payload<Name extends keyof UserTags> = Given<UserTags[Name]['address'] & UserTags[Name]['body']>

/** A key by its tag and names, such as `{ tag: 'log', scope: 'demo', topic: 'chat' }`. */
export type Address<Name extends TagName = TagName> = {
  [N in Name]: { tag: N } & Given<Tags[N]['address']>
}[Name]

/** An address with what to write there. An `owner` is always the signer's own, so it is not given. */
export type Op = {
  [N in keyof UserTags]: { tag: N } & Omit<Payload<N>, 'owner' | OptionalField> &
    Partial<Pick<Payload<N>, keyof Payload<N> & OptionalField>>
}[keyof UserTags]

/** The payload fields that a writer must give, in order. */
export function requiredFields(tag: UserTag): string[] {
  return Object.keys({ ...tag.address, ...tag.body }).filter(
    (name) => name !== 'owner' && !(name in OPTIONAL_FIELDS),
  )
}

function tagNamed<T extends Tag>(tags: readonly T[], name: string): T {
  const tag = tags.find((known) => known.name === name)
  if (!tag)
    throw new Refusal(
      'BAD_FIELD',
      `the tag must be one of ${tags.map((known) => known.name).join(', ')}, not "${name}"`,
    )
  return tag
}

export function encodeOp(op: Op, publicKey: Bytes): RawOp {
  const tag = tagNamed(USER_TAGS, op.tag)
  const given: Record<string, FieldInput | undefined> = { ...op, owner: ownerOf(publicKey) }
  for (const [name, { fallback }] of Object.entries(OPTIONAL_FIELDS)) given[name] ??= fallback()
  return makeOp(tag, parseFields({ ...tag.address, ...tag.body }, given))
}

/** The state key for an address. A key that is given as bytes or hex is returned as bytes. */
export function stateKey(address: Address | Bytes | string): Bytes {
  if (typeof address === 'string') return fromHex(address, 'a key', 32)
  if (address instanceof Uint8Array) {
    if (address.length !== 32) throw new Refusal('BAD_FIELD', 'a key must be 32 bytes')
    return address
  }
  const tag = tagNamed(TAGS, address.tag)
  return keyOf(tag, parseFields(tag.address, address))
}

/** A writer's public key, as bytes or hex. */
export function writerKey(writer: Bytes | string): Bytes {
  const bytes = typeof writer === 'string' ? parseHex(writer) : writer
  if (bytes?.length === 32) return bytes
  throw new Refusal('BAD_FIELD', 'a writer is a public key of 64 hex digits, as "joindag key show" prints it')
}
