// Pages are built from nodes and never from markup, so whatever a user wrote stays text.
import { dashed, showField } from '../client/names.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import { messageOf } from '../core/refusal.ts'
import { CATEGORY_NAMES } from '../protocol/constants.ts'
import type { Fields } from '../protocol/tags/fields.ts'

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

/** Replaces an element's children, and gives the keyboard focus back to the new child with the same id. */
export function redraw(element: Element, ...children: Child[]): void {
  const focused = element.contains(document.activeElement) ? document.activeElement?.id : undefined
  fill(element, ...children)
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true })
}

export function table(headings: string[], rows: Child[][]): HTMLElement {
  const head = h('tr', {}, ...headings.map((heading) => h('th', { scope: 'col' }, heading)))
  const body = rows.map((row) => h('tr', {}, ...row.map((cell) => h('td', {}, cell))))
  return h('table', {}, h('thead', {}, head), h('tbody', {}, ...body))
}

export function facts(pairs: [string, Child][]): HTMLElement {
  return h('dl', {}, ...pairs.flatMap(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]))
}

export function fieldList(key: Bytes, fields: Fields): HTMLElement {
  return facts(Object.entries(fields).map(([name, value]) => [dashed(name), showField(key, name, value)]))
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
