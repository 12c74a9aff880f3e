import { type Document, isMap, isNode, isScalar, LineCounter, parse, parseDocument } from 'yaml'
import * as z from 'zod/mini'
import { messageOf, Refusal } from '../core/refusal.ts'
import { suggest } from './suggest.ts'
import { unfenced } from './unfenced.ts'
import { excessInYaml } from './yaml-bounds.ts'

export const MAX_YAML_LENGTH = 256 * 1024
const NOT_A_MAP = 'must be a list of "key: value" lines'

/** The keys that a schema allows at a path, for suggestions. */
function keysAt(schema: z.core.$ZodType, path: readonly PropertyKey[]): string[] {
  type Def = {
    shape?: Record<PropertyKey, z.core.$ZodType>
    element?: z.core.$ZodType
    items?: z.core.$ZodType[]
    innerType?: z.core.$ZodType
    in?: z.core.$ZodType
  }
  const { shape, element, items, innerType, in: input } = schema._zod.def as Def
  const wrapped = innerType ?? input
  if (wrapped) return keysAt(wrapped, path)
  if (path.length === 0) return Object.keys(shape ?? {})
  const next = element ?? items?.[path[0] as number] ?? shape?.[path[0]!]
  return next ? keysAt(next, path.slice(1)) : []
}

/** Drops the keys that have no value, so that they count as left out. */
function withoutBlanks(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutBlanks)
  if (value === null || typeof value !== 'object') return value
  const given = Object.entries(value).filter(([, field]) => field !== null)
  return Object.fromEntries(given.map(([key, field]) => [key, withoutBlanks(field)]))
}

/** The text of a YAML or JSON file. A mistake is reported with the file's `path`, and its key and line. */
export class YamlText {
  readonly #path: string
  readonly #lines = new LineCounter()
  readonly #document: Document

  constructor(path: string, given: string) {
    // Web pages and word processors put no-break spaces where YAML needs plain ones.
    const text = unfenced(given).replace(/^[ \u00a0-]*(\w+:[ \u00a0]*)?/gm, (lead) =>
      lead.replaceAll('\u00a0', ' '),
    )
    this.#path = path
    const excess = excessInYaml(text)
    if (excess) throw this.#refuse(undefined, `it ${excess}`)
    this.#document = parseDocument(text, { lineCounter: this.#lines, prettyErrors: false, stringKeys: true })
    const [syntax] = this.#document.errors
    if (syntax)
      throw this.#refuse(syntax.pos[0], `${syntax.message.split('\n')[0]}; the file must be YAML or JSON`)
  }

  #refuse(offset: number | undefined, problem: string): Refusal {
    const line = offset === undefined ? '' : `, line ${this.#lines.linePos(offset).line}`
    return new Refusal('BAD_CONFIG', `${this.#path}${line}: ${problem}`)
  }

  /** A refusal of the value at `path`, or of the nearest thing around it that the file has. */
  refuseAt(path: readonly PropertyKey[], problem: string): Refusal {
    const nodes = path.map((_, i) => this.#document.getIn(path.slice(0, i + 1), true))
    return this.#refuse(nodes.findLast(isNode)?.range?.[0], `"${path.join('.')}" ${problem}`)
  }

  /** Replaces the value at a dotted key, in memory. */
  set(key: string, text: string): void {
    const path = key.split('.').map((part) => (/^\d+$/.test(part) ? Number(part) : part))
    const excess = excessInYaml(text)
    if (excess) throw new Refusal('USAGE', `the value for "${key}" ${excess}`)
    try {
      this.#document.setIn(path, this.#document.createNode(parse(text, { logLevel: 'error' })))
    } catch (error) {
      throw new Refusal('USAGE', `cannot set "${key}" to "${text}": ${messageOf(error).split('\n')[0]}`)
    }
  }

  parse<T>(schema: z.core.$ZodType<T>): T {
    let value: unknown
    try {
      value = withoutBlanks(this.#document.toJS() ?? {})
    } catch (error) {
      throw this.#refuse(undefined, messageOf(error)) // An alias that is missing, or that expands without end.
    }
    const result = z.safeParse(schema, value)
    if (result.success) return result.data

    // A mistyped key also shows as a missing one, and the first is the better clue.
    const { issues } = result.error
    const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]!
    const node = this.#document.getIn(issue.path, true)
    if (issue.code === 'unrecognized_keys') {
      const typed = issue.keys[0]!
      const key = isMap(node)
        ? node.items.find((pair) => isScalar(pair.key) && pair.key.value === typed)?.key
        : undefined
      const problem = `unknown key "${[...issue.path, typed].join('.')}"; ${suggest(typed, keysAt(schema, issue.path))}`
      throw this.#refuse(isNode(key) ? key.range?.[0] : undefined, problem)
    }
    if (issue.path.length === 0)
      throw this.#refuse(undefined, issue.code === 'custom' ? issue.message : `it ${NOT_A_MAP}`)
    if (!isNode(node)) throw this.refuseAt(issue.path, 'is missing')
    const isNotAMap = issue.code === 'invalid_type' && issue.expected === 'object'
    throw this.refuseAt(
      issue.path,
      isNotAMap ? NOT_A_MAP : issue.message.replace(/^Invalid input: expected/, 'must be a'),
    )
  }
}
