// A write as one entry of a list: where it went, what it says, and who wrote it.
import { cidIn } from '../client/files/reading.ts'
import { asText, dashed, isFreeForm, showField } from '../client/names.ts'
import type { Bytes } from '../core/bytes.ts'
import { CATEGORY_NAMES } from '../protocol/constants.ts'
import type { Delta } from '../protocol/delta.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { tagOf } from '../protocol/tags/table.ts'
import type { UserTag } from '../protocol/tags/tag.ts'
import { type Child, h, linkTo, shortHash } from './dom.ts'
import { knownName } from './known-names.ts'

/** These only order records, so a list leaves them to the delta's own page. */
const UNLISTED = ['ord', 'mode', 'until', 'owner']

export interface Write {
  id: Bytes
  publicKey: Bytes
  ops: readonly { key: Bytes; fields: Fields }[]
}

function shown(key: Bytes, name: string, value: Fields[string]): Child {
  const isHash =
    value instanceof Uint8Array && (!isFreeForm(key, name) || (value.length >= 32 && asText(value) === null))
  return isHash ? (knownName(value) ?? shortHash(value)) : showField(key, name, value)
}

/** A key by its tag and names, as a link to its page. */
export function addressOf(key: Bytes, fields: Fields): HTMLElement {
  const tag = tagOf(key) as UserTag
  const names = Object.keys(tag.address).flatMap((name) =>
    fields[name] === undefined ? [] : [' ', shown(key, name, fields[name])],
  )
  return linkTo(
    'key',
    key,
    h('span', {}, h('b', { class: CATEGORY_NAMES[tag.category] }, tag.name), ...names),
  )
}

/** The CID, if the op gives a name to a published file. */
const fileIn = ({ scope, aux }: Fields): string | undefined =>
  knownName(scope) === 'files' && aux instanceof Uint8Array ? cidIn(aux)?.toString() : undefined

function contentOf(key: Bytes, fields: Fields): Child[] {
  const file = fileIn(fields)
  if (file) return [h('span', {}, h('span', { class: 'quiet' }, 'file '), h('code', {}, file))]
  return Object.keys((tagOf(key) as UserTag).body)
    .filter((name) => !UNLISTED.includes(name) && (fields[name] as Bytes).length !== 0)
    .map((name) =>
      h(
        'span',
        {},
        !['item', 'pos'].includes(name) && h('span', { class: 'quiet' }, `${dashed(name)} `),
        h('bdi', {}, shown(key, name, fields[name]!)),
      ),
    )
}

/** `notes` go at its end: its time, and how far it has come. */
export function writeRow({ id, publicKey, ops }: Write | Delta, ...notes: Child[]): HTMLElement {
  return h(
    'article',
    { class: 'write' },
    h(
      'div',
      {},
      ...ops.map(({ key, fields }) =>
        h('p', { class: 'op' }, addressOf(key, fields), ...contentOf(key, fields)),
      ),
    ),
    h(
      'p',
      { class: 'about' },
      h('span', {}, 'by ', linkTo('writer', publicKey)),
      h('span', {}, 'delta ', linkTo('delta', id)),
      ...notes,
    ),
  )
}
