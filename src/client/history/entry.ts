import type { Bytes } from '../../core/bytes.ts'
import type { Delta } from '../../protocol/delta.ts'
import { type Selection, selectedOps } from '../../protocol/history.ts'
import type { UserTags } from '../../protocol/tags/table.ts'

/** Where an included op is, and who wrote it. */
interface Included {
  epoch: number
  deltaId: Bytes
  /** The public key that signed it. */
  writer: Bytes
  key: Bytes
  payload: Bytes
}

type Decoded<Layout> = {
  -readonly [Name in keyof Layout]: Layout[Name] extends { read(...args: never[]): infer Value }
    ? Value
    : never
}

type EntryOf<Name> = Name extends keyof UserTags
  ? Included & { tag: Name } & Decoded<UserTags[Name]['address'] & UserTags[Name]['body']>
  : never

/** One included op, with its payload's fields beside it. */
export type Entry<Key = unknown> = EntryOf<Key extends { tag: infer Name } ? Name : keyof UserTags>

/** What a follower is told. Give the `cursor` of the last change that was handled as `after`, to go on from there. */
export type Change<Key = unknown> =
  | { type: 'entry'; entry: Entry<Key>; cursor: string }
  /**
   * A reorganisation has voided every entry from `fromEpoch` on. Any that the new chain has too will come again.
   * `entries` has those that this follower remembers giving, oldest first.
   */
  | { type: 'undo'; fromEpoch: number; entries: Entry<Key>[]; cursor: string }

export function entriesOf(deltas: readonly Delta[], selection: Selection): Entry[] {
  return deltas.flatMap((delta) => {
    const { epoch, id: deltaId, publicKey: writer } = delta
    return selectedOps(delta, selection).map(
      ({ key, payload, tag, fields }) =>
        ({ epoch, deltaId, writer, key, tag: tag.name, payload, ...fields }) as Entry,
    )
  })
}
