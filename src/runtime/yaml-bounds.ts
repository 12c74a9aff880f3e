import { CST, Lexer, Parser } from 'yaml'
import { MAX_NESTING } from '../core/json.ts'

/** Keys, values and punctuation. The library takes up to a kilobyte for each, and so a heap of 256 MB holds these. */
const MAX_TOKENS = 2 ** 17
const COLLECTIONS = ['block-map', 'block-seq', 'flow-collection']
const isCounted = (token: string): boolean => token !== CST.SCALAR && !/^\s*(#|$)/.test(token)

/**
 * The first bound that the text passes, as the end of a sentence about it, or null. Ask before parsing: building a
 * document recurses, and its time grows with the square of the depth. This feeds the library's parser a token at a
 * time, and so can stop early.
 */
export function excessInYaml(text: string): string | null {
  const parser = new Parser()
  let tokens = 0
  for (const token of new Lexer().lex(text)) {
    if (isCounted(token) && ++tokens > MAX_TOKENS)
      return `has more than ${MAX_TOKENS} keys, values and punctuation marks`
    for (const _ of parser.next(token));
    const { stack } = parser
    if (
      stack.length > MAX_NESTING &&
      stack.filter(({ type }) => COLLECTIONS.includes(type)).length > MAX_NESTING
    )
      return `is nested more than ${MAX_NESTING} deep`
  }
  return null
}
