import { Lexer, Parser } from 'yaml'
import { MAX_NESTING } from '../core/json.ts'

const COLLECTIONS = ['block-map', 'block-seq', 'flow-collection']

/**
 * Ask before parsing: building a document recurses, and its time grows with the square of the depth. This feeds the
 * library's parser a token at a time, and stops as soon as too many collections are open.
 */
export function isYamlTooDeep(text: string): boolean {
  const parser = new Parser()
  for (const token of new Lexer().lex(text)) {
    for (const _ of parser.next(token));
    const { stack } = parser
    if (
      stack.length > MAX_NESTING &&
      stack.filter(({ type }) => COLLECTIONS.includes(type)).length > MAX_NESTING
    )
      return true
  }
  return false
}
