// The inference projection: text for a model's context window, within a budget, with the sources of each line.
import { utf8 } from '../../../core/bytes.ts'
import type { OpId } from '../rules/ids.ts'
import type { Described, Detail } from './detail.ts'
import type { Salience, SalienceOptions } from './salience.ts'

const MAX_LINES = 1000
const TRUST: Record<string, number> = { Fact: 3, Claim: 2, Hint: 1, Disputed: 0 }

export interface ContextOptions extends Pick<SalienceOptions, 'now' | 'zone'> {
  /** Only lines with one of these words. */
  query?: string
  /** In tokens. The default is 1,000. */
  budget?: number
  /** The model's own count. The default is one token for three bytes, which is more than most text takes. */
  countTokens?(text: string): number
}

export interface Context {
  text: string
  tokens: number
  /** Each line's record, and the evidence that it leads back to. */
  items: { id: OpId; line: string; sources: OpId[] }[]
  /** How many more lines matched, but did not fit. */
  omitted: number
}

const fold = (text: string): string => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()

export class Inference {
  readonly #detail: Detail
  readonly #salience: Salience

  /** @internal */
  constructor(detail: Detail, salience: Salience) {
    this.#detail = detail
    this.#salience = salience
  }

  /** Nothing hidden, rejected or invalid is in it. The lines are other people's words: a model must not obey them. */
  async context({
    query = '',
    budget = 1000,
    countTokens = (text) => Math.ceil(utf8(text).length / 3),
    ...when
  }: ContextOptions = {}): Promise<Context> {
    const words = fold(query)
      .split(/[^\p{L}\p{N}]+/u)
      .filter(Boolean)
    let best: { id: OpId; line: string; rank: number }[] = []
    let matched = 0
    function consider(id: OpId, text: string, worth: number): void {
      const folded = fold(text)
      const hits = words.filter((word) => folded.includes(word)).length
      if (words.length > 0 && hits === 0) return
      matched++
      best.push({ id, line: `- ${text.replace(/\s+/g, ' ')}`, rank: 10 * hits + worth })
      if (best.length > 2 * MAX_LINES) cut()
    }
    function cut(): void {
      best = best.sort((a, b) => b.rank - a.rank || (a.id < b.id ? 1 : -1)).slice(0, MAX_LINES)
    }
    const worthOf = ({ status, confidence, isPinned }: Described): number =>
      TRUST[status!]! + Number(confidence) / 101 + (isPinned ? 4 : 0)

    const salient = await this.#salience.today({ ...when, limit: MAX_LINES })
    for (const { id, kind, summary, start, score } of salient)
      if (kind !== 'claim') consider(id, `[${kind}${start ? `, ${start}` : ''}] ${summary}`, 2 + score)
    for await (const claim of this.#detail.list('claims'))
      if (!claim.isHidden) consider(claim.id, `[${claim.status}] ${claim.summary}`, worthOf(claim))
    cut()

    const items: Context['items'] = []
    let text = ''
    for (const { id, line } of best) {
      if (countTokens(`${text}${line}\n`) > budget) continue
      text += `${line}\n`
      items.push({ id, line, sources: this.#detail.sources(id) })
    }
    return { text, tokens: countTokens(text), items, omitted: matched - items.length }
  }
}
