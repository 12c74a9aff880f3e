import { isMap, isNode, isScalar, LineCounter, parseDocument } from 'yaml'
import type * as z from 'zod'
import { messageOf, Refusal } from '../core/refusal.ts'
import { suggest } from './suggest.ts'
import { readText } from './text-file.ts'

const MAX_LENGTH = 256 * 1024

/** The keys that a schema allows at a path, for suggestions. */
function keysAt(schema: z.ZodType, path: readonly PropertyKey[]): string[] {
  type Def = {
    shape?: Record<PropertyKey, z.ZodType>
    element?: z.ZodType
    innerType?: z.ZodType
    in?: z.ZodType
  }
  const { shape, element, innerType, in: input } = schema.def as Def
  const wrapped = innerType ?? input
  if (wrapped) return keysAt(wrapped, path)
  if (path.length === 0) return Object.keys(shape ?? {})
  const next = element ?? shape?.[path[0]!]
  return next ? keysAt(next, path.slice(1)) : []
}

/** Reads a YAML or JSON file. A mistake is reported with its key and line. */
export async function readYamlFile<T>(path: string, schema: z.ZodType<T>): Promise<T> {
  const lineCounter = new LineCounter()
  const text = (await readText(path, MAX_LENGTH)).replace(/\r\n?/g, '\n')
  const refuse = (offset: number | undefined, problem: string): Refusal =>
    new Refusal(
      'BAD_CONFIG',
      `${path}${offset === undefined ? '' : `, line ${lineCounter.linePos(offset).line}`}: ${problem}`,
    )

  const document = parseDocument(text, { lineCounter, prettyErrors: false, stringKeys: true })
  const [syntax] = document.errors
  if (syntax) throw refuse(syntax.pos[0], `${syntax.message.split('\n')[0]}; the file must be YAML or JSON`)
  let value: unknown
  try {
    value = document.toJS() ?? {}
  } catch (error) {
    throw refuse(undefined, messageOf(error)) // An alias that is missing, or that expands without end.
  }
  // A key with nothing after it is as good as left out.
  if (isMap(document.contents))
    value = Object.fromEntries(Object.entries(value as object).filter(([, given]) => given !== null))
  const result = schema.safeParse(value)
  if (result.success) return result.data

  // A mistyped key also shows as a missing one, and the first is the better clue.
  const { issues } = result.error
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0]!
  const node = document.getIn(issue.path, true)
  if (issue.code === 'unrecognized_keys') {
    const typed = issue.keys[0]!
    const key = isMap(node)
      ? node.items.find((pair) => isScalar(pair.key) && pair.key.value === typed)?.key
      : undefined
    const problem = `unknown key "${[...issue.path, typed].join('.')}"; ${suggest(typed, keysAt(schema, issue.path))}`
    throw refuse(isNode(key) ? key.range?.[0] : undefined, problem)
  }
  if (issue.path.length === 0)
    throw refuse(
      undefined,
      issue.code === 'custom' ? issue.message : 'it must be a list of "key: value" lines',
    )
  if (!isNode(node)) throw refuse(undefined, `"${issue.path.join('.')}" is missing`)
  throw refuse(
    node.range?.[0],
    `"${issue.path.join('.')}" ${issue.message.replace(/^Invalid input: expected/, 'must be a')}`,
  )
}
