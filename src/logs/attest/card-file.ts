// Reads a card from JSON or YAML. The same card has the same hash in either.

import { isAlias, isCollection, isPair, isScalar, LineCounter, type Pair, parseDocument, visit } from 'yaml'
import { parseJson } from '../../core/json.ts'
import { attempt, messageOf, Refusal } from '../../core/refusal.ts'
import { readText } from '../../files/text-file.ts'
import { unfenced } from '../../runtime/unfenced.ts'
import { excessInYaml } from '../../runtime/yaml-bounds.ts'
import { canonicalJson } from './rules/canonical.ts'

const MAX_LENGTH = 2 ** 20
/** Once every alias is written out. The parser's time grows with the square of the number of anchors and aliases. */
const MAX_EXPANDED = { length: 2 ** 23, references: 10_000 }

const refuse = (problem: string): Refusal => new Refusal('BAD_CARD', problem)
/** Hints at no-break spaces but never replaces them, since one may be part of a value, and so of the hash. */
function malformed(text: string, problem: string): Refusal {
  const hint = text.includes('\u00a0') ? ', and it has no-break spaces, which may need to be plain ones' : ''
  return refuse(`${problem}; the card must be well-formed JSON or YAML${hint}`)
}
const repeated = (key: string, line: number): Refusal =>
  refuse(
    `line ${line}: the key ${JSON.stringify(key.slice(0, 200))} is there twice; readers would disagree on its value`,
  )

/** JSON.parse keeps the last of two equal keys in silence. `text` is valid JSON. */
function checkKeys(text: string): void {
  const open: Set<string>[] = []
  for (let at = 0, start = 0, end = 0; at < text.length; at++) {
    const letter = text[at]
    if (letter === '"') {
      for (start = at++; text[at] !== '"'; ) at += text[at] === '\\' ? 2 : 1
      end = at + 1
    } else if (letter === '{') open.push(new Set())
    else if (letter === '}') open.pop()
    else if (letter === ':') {
      const key: string = JSON.parse(text.slice(start, end))
      if (open.at(-1)!.has(key)) throw repeated(key, text.slice(0, start).split('\n').length)
      open.at(-1)!.add(key)
    }
  }
}

const isMerge = (key: unknown): boolean => isScalar(key) && key.type === 'PLAIN' && key.value === '<<'

/** The parser's own limit counts an empty collection as nothing, and refuses an anchor that is merely used often. */
function checkExpansion(contents: unknown): void {
  const total = { length: 0, references: 0 }
  const anchored = new Map<string, typeof total>()
  function add(more: typeof total): void {
    total.length += more.length
    total.references += more.references
    if (total.length > MAX_EXPANDED.length || total.references > MAX_EXPANDED.references)
      throw refuse(
        `its aliases make it endless, or over ${MAX_EXPANDED.length} characters or ${MAX_EXPANDED.references} aliases`,
      )
  }
  function walk(node: unknown): void {
    if (isPair(node)) for (const part of [node.key, node.value]) walk(part)
    if (isAlias(node))
      for (const more of [{ length: 0, references: 1 }, anchored.get(node.source)]) more && add(more)
    if (!isScalar(node) && !isCollection(node)) return
    const [before, own] = [{ ...total }, { length: Infinity, references: 0 }]
    if (node.anchor) anchored.set(node.anchor, own)
    if (isCollection(node)) for (const item of node.items) walk(item)
    add({ length: isScalar(node) ? 1 + String(node.value).length : 1, references: 0 })
    Object.assign(own, {
      length: total.length - before.length,
      references: total.references - before.references,
    })
    if (node.anchor) add({ length: 0, references: 1 })
  }
  walk(contents)
}

function parseYaml(text: string): unknown {
  const excess = excessInYaml(text)
  if (excess) throw refuse(`as YAML, it ${excess}`)
  const lines = new LineCounter()
  const document = parseDocument(text, {
    lineCounter: lines,
    prettyErrors: false,
    stringKeys: true,
    uniqueKeys: false,
    merge: true,
  })
  // Some tools write a merge key with its tag, which is no string's.
  const fault = [...document.errors, ...document.warnings].find(
    ({ code, pos: [at] }) => code !== 'NON_STRING_KEY' || !/^!!merge +<< *:/.test(text.slice(at, at + 32)),
  )
  if (fault)
    throw malformed(text, `line ${lines.linePos(fault.pos[0]).line}: ${fault.message.split('\n')[0]}`)
  const mergedTwice: Pair[][] = []
  visit(document, {
    Map(_, { items }) {
      const keys = new Set<string>()
      for (const { key } of items) {
        if (!isScalar(key) || isMerge(key)) continue
        if (keys.has(String(key.value))) throw repeated(String(key.value), lines.linePos(key.range![0]).line)
        keys.add(String(key.value))
      }
      const merges = items.filter(({ key }) => isMerge(key))
      if (merges.length > 1) mergedTwice.push(merges)
    },
  })
  checkExpansion(document.contents)
  const options = { maxAliasCount: -1 }
  const card: unknown = document.toJS(options)
  // Of two merge keys in one mapping, some readers let the first win and some the last.
  for (const merges of mergedTwice) {
    const sources = merges.map(({ value }) => value)
    for (const merge of merges) merge.value = sources.pop()
  }
  if (mergedTwice.length > 0 && canonicalJson(document.toJS(options)) !== canonicalJson(card))
    throw refuse(
      'two "<<" keys of one mapping give a field different values; write them as one, "<<: [*first, *second]"',
    )
  return card
}

export function parseCard(given: string, mustBeJson = false): Record<string, unknown> {
  const text = unfenced(given)
  let card: unknown
  try {
    card = attempt(() =>
      parseJson(text, (problem, syntax) =>
        syntax ? malformed(text, syntax.split('\n')[0]!) : refuse(`it ${problem}`),
      ),
    )
    // Brackets in a YAML comment or a plain string are no nesting, so only the YAML parser can tell how deep that is.
    if (!(card instanceof Refusal)) checkKeys(text)
    else if (mustBeJson) throw card
    else card = parseYaml(text)
  } catch (error) {
    throw error instanceof Refusal ? error : malformed(text, messageOf(error).split('\n')[0]!)
  }
  if (typeof card !== 'object' || card === null || Array.isArray(card))
    throw refuse('a card must be a JSON object or a YAML mapping')
  return card as Record<string, unknown>
}

export async function readCardFile(path: string): Promise<Record<string, unknown>> {
  return parseCard(await readText(path, MAX_LENGTH), /\.json$/i.test(path))
}
