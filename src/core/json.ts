// The one way to parse JSON. `JSON.parse` takes about 50 bytes of memory for each open bracket, and code that walks
// its result recurses, so the text is measured first.
import { attempt, messageOf, Refusal } from './refusal.ts'

/** For YAML too. The deepest that any format allows is a card, at 100. */
export const MAX_NESTING = 128

export interface JsonBounds {
  depth: number
  /** Lists, objects and their fields. Each takes ten times the memory of a number in a list. */
  structures: number
  /** The items of all lists and the fields of all objects. */
  values: number
}

/** No text of up to 1 MiB is too wide for these. */
export const USUAL_JSON: JsonBounds = { depth: MAX_NESTING, structures: 2 ** 19, values: 2 ** 19 }
/** For a file of one record. The widest is an event, whose tags can hold 33,000 strings. */
export const ONE_RECORD: JsonBounds = { ...USUAL_JSON, values: 2 ** 16 }
/** For text that is known to be small, and that must go on being read whatever its shape. */
export const ANY_JSON: JsonBounds = { depth: Infinity, structures: Infinity, values: Infinity }

const [QUOTE, BACKSLASH, COMMA, COLON] = [0x22, 0x5c, 0x2c, 0x3a]
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d]

/** Where the string that opens at `start` closes, or else the end of the text. */
function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at > 0; at = text.indexOf('"', at + 1)) {
    let escapes = 0
    while (text.charCodeAt(at - escapes - 1) === BACKSLASH) escapes++
    if (escapes % 2 === 0) return at
  }
  return text.length
}

/** The first bound that the text passes, as the end of a sentence about it. Null if there is none. */
export function excessIn(text: string, most: JsonBounds = USUAL_JSON): string | null {
  for (let at = 0, depth = 0, structures = 0, commas = 0; at < text.length; at++) {
    const letter = text.charCodeAt(at)
    if (letter === QUOTE) at = endOfString(text, at)
    else if (letter === CLOSE_LIST || letter === CLOSE_OBJECT) depth--
    else if (letter === COMMA) {
      if (++commas >= most.values) return `has more than ${most.values} values`
    } else if (letter === OPEN_LIST || letter === OPEN_OBJECT || letter === COLON) {
      if (letter !== COLON && ++depth > most.depth) return `is nested more than ${most.depth} deep`
      if (++structures > most.structures) return `has more than ${most.structures} lists, objects and fields`
    }
  }
  return null
}

/** `refuse` is given the end of a sentence, such as "is not JSON", and for that one the parser's own complaint. */
export function parseJson(
  text: string,
  refuse: (problem: string, syntax?: string) => Refusal,
  most: JsonBounds = USUAL_JSON,
): unknown {
  const excess = most === ANY_JSON ? null : excessIn(text, most)
  if (excess) throw refuse(excess)
  try {
    return JSON.parse(text)
  } catch (error) {
    throw refuse('is not JSON', messageOf(error))
  }
}

/** For a caller that gives no reason. Undefined unless the text is JSON within the bounds. */
export function jsonIn(text: string, most: JsonBounds = USUAL_JSON): unknown {
  const value = attempt(() => parseJson(text, (problem) => new Refusal('BAD_JSON', problem), most))
  return value instanceof Refusal ? undefined : value
}
