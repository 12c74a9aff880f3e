// Pages are built from nodes and never from markup, so whatever a user wrote stays text.
import { dashed, showField } from '../client/names.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import { messageOf } from '../core/refusal.ts'
import { CATEGORY_NAMES } from '../protocol/constants.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { knownName } from './known-names.ts'

export type Child = Node | string | number | false | null | undefined
type Attributes = Record<string, string | number | boolean | undefined>

export function fill<E extends Element>(element: E, ...children: Child[]): E {
  element.replaceChildren(
    ...children.flatMap((child) =>
      child instanceof Node ? child : child || child === 0 ? String(child) : [],
    ),
  )
  return element
}

function dress<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined && value !== false) element.setAttribute(name, String(value))
  }
  return fill(element, ...children)
}

export function h<Name extends keyof HTMLElementTagNameMap>(
  name: Name,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Name] {
  return dress(document.createElement(name), attributes, children)
}

export function svg(
  name: keyof SVGElementTagNameMap,
  attributes: Attributes = {},
  ...children: Child[]
): SVGElement {
  return dress(document.createElementNS('http://www.w3.org/2000/svg', name), attributes, children)
}

/**
 * Replaces an element's children, but for those that are drawn as before: redrawing one would undo the selection of
 * someone who is copying from it. The keyboard's focus goes back to the new child with the same id or link.
 */
export function put(element: Element, ...children: Child[]): void {
  const { activeElement: focused } = document
  const hadFocus = element.contains(focused)
  const old = [...element.childNodes]
  const wanted = [...fill(document.createElement('div'), ...children).childNodes].map((child) => {
    const at = old.findIndex((other) => other.isEqualNode(child))
    return at < 0 ? child : old.splice(at, 1)[0]!
  })
  for (const gone of old) gone.remove()
  for (const [at, child] of wanted.entries())
    if (element.childNodes[at] !== child) element.insertBefore(child, element.childNodes[at] ?? null)
  if (!hadFocus || focused!.isConnected) return
  const isAlike = (other: Element): boolean =>
    focused!.id ? other.id === focused!.id : other.getAttribute('href') === focused!.getAttribute('href')
  ;[...element.querySelectorAll<HTMLElement>('a, [id]')].find(isAlike)?.focus({ preventScroll: true })
}

/** On a narrow screen, each row of a table with over three columns is a list, and each cell has its heading before it. */
export function table(headings: string[], rows: Child[][]): HTMLElement {
  const head = h('tr', {}, ...headings.map((heading) => h('th', { scope: 'col' }, heading)))
  const body = rows.map((row) =>
    h('tr', {}, ...row.map((cell, at) => h('td', { 'data-heading': headings[at] }, cell))),
  )
  return h('table', { class: headings.length > 3 && 'folds' }, h('thead', {}, head), h('tbody', {}, ...body))
}

export const section = (title: string, ...children: Child[]): HTMLElement =>
  h('section', {}, h('h2', {}, title), ...children)

export const count = (many: number, noun: string): string =>
  `${many.toLocaleString('en')} ${noun}${many === 1 ? '' : 's'}`

/** A link to the page of an epoch, a delta, a key, a writer or a notary. */
export function linkTo(page: string, id: Bytes | number, text?: Child): HTMLElement {
  const name = typeof id === 'number' ? String(id) : toHex(id)
  return h('a', { href: `#${page}/${name}` }, text ?? (typeof id === 'number' ? name : shortHash(id)))
}

/** By the network's clock, in the reader's zone. The date is left out if it is today's. */
export function timeAt(ms: number): HTMLElement {
  const date = new Date(ms)
  const isToday = date.toDateString() === new Date().toDateString()
  const text = date.toLocaleString(undefined, {
    dateStyle: isToday ? undefined : 'medium',
    timeStyle: 'medium',
  })
  return h('time', { datetime: date.toJSON() }, text)
}

export function facts(pairs: [string, Child][]): HTMLElement {
  return h('dl', {}, ...pairs.flatMap(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]))
}

export function fieldList(key: Bytes, fields: Fields): HTMLElement {
  return facts(
    Object.entries(fields).map(([name, value]) => [
      dashed(name),
      knownName(value) ?? showField(key, name, value),
    ]),
  )
}

export const shortHash = (hash: Bytes): HTMLElement =>
  h('code', { title: toHex(hash) }, toHex(hash).slice(0, 8))

export function download(json: unknown, name: string, words: string): HTMLElement {
  const href = `data:application/json,${encodeURIComponent(JSON.stringify(json, null, 2))}`
  return h('a', { href, download: name }, words)
}

export const quiet = (text: string): HTMLElement => h('p', { class: 'quiet' }, text)

export const failure = (lead: string, error: unknown): HTMLElement =>
  h('p', { class: 'bad', role: 'alert' }, `✗ ${lead}: ${messageOf(error)}`)

export const legend = (): HTMLElement =>
  h('p', { class: 'legend' }, ...CATEGORY_NAMES.map((name) => h('span', { class: name }, `■ ${name}`)))
