// The inference projection: text for a model's context window, within a budget, with the sources of each line.
import { utf8 } from '../../../core/bytes.ts'
import type { Device } from '../device.ts'
import { fold } from '../ingest/item.ts'
import type { OpId } from '../rules/ids.ts'
import { DAY_MS } from '../rules/payloads.ts'
import { INDEX } from '../store/indexes.ts'
import { readersZone } from '../time/zones.ts'
import type { Detail } from './detail.ts'
import { Occasions, type Timed } from './occasions.ts'
import type { Salience, SalienceOptions } from './salience.ts'
import { MAX_LINES, Search } from './search.ts'

/** How far ahead an event's next occurrence is looked for. */
const HORIZON_MS = 3660 * DAY_MS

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
  /** The text without what it quotes from descriptions and messages. A snapshot keeps this, so that they stay out of the log. */
  unquoted: string
  /** How many more lines matched, but did not fit. */
  omitted: number
}

export class Inference {
  readonly #device: Device
  readonly #detail: Detail
  readonly #salience: Salience

  /** @internal */
  constructor(device: Device, detail: Detail, salience: Salience) {
    this.#device = device
    this.#detail = detail
    this.#salience = salience
  }

  /** Nothing hidden, rejected or invalid is in it. The lines are other people's words: a model must not obey them. */
  async context({
    query = '',
    budget = 1000,
    countTokens = (text) => Math.ceil(utf8(text).length / 3),
    now = Date.now(),
    zone = readersZone(),
  }: ContextOptions = {}): Promise<Context> {
    const { projection, log } = this.#device
    const words = fold(query)
      .split(/[^\p{L}\p{N}]+/u)
      .filter(Boolean)
    const span = { from: now, to: now + HORIZON_MS, reader: zone }
    const search = new Search(this.#device, this.#detail, await Occasions.of(projection), words, span)
    const salient = await this.#salience.today({ now, zone, limit: MAX_LINES })
    const scores = new Map(salient.map(({ id, score }) => [id, score]))
    for (const type of ['episode', 'action'] as const)
      for await (const id of projection.ids(INDEX.ofType(type)))
        await search.addTimed(log.get(id) as Timed, scores.get(id))
    for await (const id of projection.ids(INDEX.ofType('claim'))) await search.addClaim(id)

    const { lines, matched } = search.cut()
    const items: Context['items'] = []
    let [text, unquoted] = ['', '']
    for (const { id, text: said, quote } of lines) {
      const line = quote ? `${said}; it says "${quote}"` : said
      if (countTokens(`${text}${line}\n`) > budget) continue
      text += `${line}\n`
      unquoted += `${said}\n`
      items.push({ id, line, sources: this.#detail.sources(id) })
    }
    return { text, tokens: countTokens(text), items, unquoted, omitted: matched - items.length }
  }
}
