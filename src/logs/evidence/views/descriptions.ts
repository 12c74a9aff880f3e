// An event's description, a contact's note and a message's text are in its bytes alone, so that forgetting erases them.
// A search reads them there.
import { toHex } from '../../../core/bytes.ts'
import { blocksOf, ownLines, valueIn } from '../formats/content-lines.ts'
import { fold } from '../ingest/item.ts'
import type { Op } from '../rules/op.ts'
import type { Blobs } from '../store/blobs.ts'

/** So much of each item is searched. */
const SEARCHED_BYTES = 2 ** 18
/** A quote has so many words on either side of the one that matched. */
const WORDS_AROUND = 8
const MAX_QUOTE = 200

export class Descriptions {
  readonly #blobs: Blobs
  readonly #words: readonly string[]

  /** `words` are folded. */
  constructor(blobs: Blobs, words: readonly string[]) {
    this.#blobs = blobs
    this.#words = words
  }

  async #textOf({ payload }: Op<'ingest'>): Promise<string> {
    const hash = toHex(payload.content_hash)
    if (!['calendar', 'contact', 'mail'].includes(payload.source_type) || !this.#blobs.has(hash)) return ''
    let start = Buffer.alloc(0)
    for await (const chunk of this.#blobs.chunks(hash)) {
      start = Buffer.from(chunk.subarray(0, SEARCHED_BYTES))
      break
    }
    if (payload.source_type === 'mail') return (await import('../formats/mail.ts')).bodyOf(start)
    if (!this.#matches(start.toString())) return ''
    return [...blocksOf(start)]
      .flatMap(ownLines)
      .filter((line) => /^([\w-]+\.)?(DESCRIPTION|COMMENT|NOTE)[;:]/i.test(line))
      .map((line) =>
        valueIn(line)
          .replace(/\\[nN]|<[^<>]*>/g, ' ')
          .replace(/\\(.)/g, '$1'),
      )
      .join(' ')
  }

  #matches(text: string): boolean {
    const folded = fold(text)
    return this.#words.some((word) => folded.includes(word))
  }

  /** The words around the first match in the evidence's description, if there is one. */
  async quote(evidence: Op<'ingest'> | undefined): Promise<string | undefined> {
    const text = evidence && this.#words.length > 0 ? await this.#textOf(evidence) : ''
    if (!this.#matches(text)) return undefined
    const parts = text.split(/\s+/).filter(Boolean)
    const at = parts.findIndex((part) => this.#matches(part))
    const before = parts
      .slice(Math.max(0, at - WORDS_AROUND), at)
      .join(' ')
      .slice(-MAX_QUOTE / 3)
    // Some scripts have no spaces, so the match may lie deep in its part.
    const folded = fold(parts[at] ?? '')
    const depth = Math.min(...this.#words.map((word) => folded.indexOf(word)).filter((index) => index >= 0))
    const rest = parts
      .slice(at, at + WORDS_AROUND + 1)
      .join(' ')
      .slice(Math.max(0, depth - MAX_QUOTE / 4))
    return `${before} ${rest}`.trim().slice(0, MAX_QUOTE).toWellFormed()
  }
}
