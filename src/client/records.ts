import { type Bytes, equal } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { isUserTag, type Tags, tagOf } from '../protocol/tags/table.ts'
import type { Address, TagName } from './ops.ts'

interface Originals {
  ptr: { aux?: Bytes }
  pos: { pos?: Bytes }
  idx: { endpoint?: Bytes }
}

/** A record of one tag, with the original of its hash where that was found. */
export type RecordOf<Name extends TagName> = ReturnType<Tags[Name]['value']['decode']>[number] &
  (Name extends keyof Originals ? Originals[Name] : unknown)

export type RecordAt<Key> = Key extends Address ? RecordOf<Key['tag']> : Fields

/** A value's records, best first. An absent key has none. */
export function recordsOf(key: Bytes, value: Bytes | null): Fields[] {
  return value ? (tagOf(key)?.value.decode(value) ?? []) : []
}

/** Adds to each record the `aux`, `pos` or `endpoint` behind its hash, where `find` has bytes that match it. */
export function withOriginals(
  key: Bytes,
  records: Fields[],
  find: (hash: Bytes) => Promise<Bytes | null>,
): Promise<Fields[]> {
  const tag = tagOf(key)
  const hashed = isUserTag(tag) ? tag.hashed : undefined
  return Promise.all(
    records.map(async (record) => {
      if (!hashed) return record
      const hash = record[hashed.as] as Bytes
      const bytes = await find(hash)
      return bytes && equal(H(hashed.label, bytes), hash) ? { ...record, [hashed.field]: bytes } : record
    }),
  )
}
