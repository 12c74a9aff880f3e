import type { Device } from '../device.ts'
import { fold } from '../ingest/item.ts'
import type { OpId } from '../rules/ids.ts'
import { isA } from '../rules/op.ts'
import { DAY_MS } from '../rules/payloads.ts'
import { sourceOf } from '../store/indexes.ts'
import type { Span } from '../time/series.ts'
import { localText } from '../time/zones.ts'
import { Descriptions } from './descriptions.ts'
import type { Detail } from './detail.ts'
import { type Company, fewOf, type Occasions, type Timed } from './occasions.ts'

export const MAX_LINES = 1000
/** The extractor's claims that the line of their event, message or photo already makes. */
const FOLDED = ['has_event', 'has_task', 'hosts', 'organizes', 'attends', 'sent', 'received', 'is_place_of']
const TRUST: Record<string, number> = { Fact: 3, Claim: 2, Hint: 1, Disputed: 0 }

interface Line {
  id: OpId
  text: string
  quote?: string
  rank: number
}

const withCompany = ({ people, places }: Company, online?: string): string =>
  [
    people.length > 0 && `with ${fewOf(people, 8)}`,
    places.length > 0 && `at ${fewOf(places, 2)}`,
    online && `online (${online})`,
  ]
    .filter(Boolean)
    .map((part) => `; ${part}`)
    .join('')

/** One question's lines. Each record is first matched by what is quick to read, and only then described. */
export class Search {
  readonly #device: Device
  readonly #detail: Detail
  readonly #occasions: Occasions
  readonly #descriptions: Descriptions
  readonly #words: string[]
  readonly #span: Span
  /** By their text, so that each comes once. */
  #best = new Map<string, Line>()
  #dropped = 0

  constructor(device: Device, detail: Detail, occasions: Occasions, words: string[], span: Span) {
    this.#device = device
    this.#detail = detail
    this.#occasions = occasions
    this.#descriptions = new Descriptions(device.blobs, words)
    this.#words = words
    this.#span = span
  }

  #hitsIn(text: string): number {
    const folded = this.#words.length > 0 ? fold(text) : ''
    return this.#words.filter((word) => folded.includes(word)).length
  }

  #add(id: OpId, said: string, quote: string | undefined, worth: number): void {
    const text = `- ${said.replace(/\s+/g, ' ')}`
    // A word in the line itself counts for more than one in its description.
    const rank = 10 * this.#hitsIn(`${said} ${quote ?? ''}`) + 2 * this.#hitsIn(said) + worth
    if (this.#words.length > 0 && this.#hitsIn(`${said} ${quote ?? ''}`) === 0) return
    if ((this.#best.get(text)?.rank ?? -Infinity) < rank) this.#best.set(text, { id, text, quote, rank })
    if (this.#best.size > 2 * MAX_LINES) this.cut()
  }

  /** The best lines, and how many matched in all. */
  cut(): { lines: Line[]; matched: number } {
    const sorted = [...this.#best.values()].sort((a, b) => b.rank - a.rank || (a.id < b.id ? 1 : -1))
    const lines = sorted.slice(0, MAX_LINES)
    this.#dropped += sorted.length - lines.length
    this.#best = new Map(lines.map((line) => [line.text, line]))
    return { lines, matched: lines.length + this.#dropped }
  }

  /** From 0 to 1: the nearer in time the more, and what is to come counts double. */
  #nearness(time: number): number {
    const days = (time - this.#span.from) / DAY_MS
    return (days > -1 ? 1 : 0.5) / (1 + Math.abs(days) / 365)
  }

  async addTimed(op: Timed, score: number | undefined): Promise<void> {
    const { projection, log } = this.#device
    const { state, marks } = projection.vertex(op.op_id)!
    const [{ payload }, occasions, span] = [op, this.#occasions, this.#span]
    if (state !== 'live' || marks.hide?.[1] || (payload.type === 'episode' && payload.isCancelled)) return
    const title = payload.type === 'episode' ? payload.title : payload.text
    // An action is in the context while it is open; and an event's further schedules while they have more to come.
    if (payload.type === 'action' && marks.verdict) return
    const rests = op.supports[1] && log.get(op.supports[1])
    const isFurther = Boolean(rests && isA(rests, 'episode') && payload.key) && score === undefined
    if (isFurther && payload.type === 'action') return

    const { online, due_after_ms } = occasions.metadataOf(op)
    const isWish = payload.type === 'action' && !payload.staysDue && payload.when?.rule
    const company = isWish ? '' : withCompany(await occasions.companyIn(op.supports), online)
    const quote = isWish ? undefined : await this.#descriptions.quote(sourceOf(op, log))
    if (this.#words.length > 0 && !quote && this.#hitsIn(title + company) === 0) return

    const from = (payload.type === 'action' && payload.staysDue) || due_after_ms ? -Infinity : span.from
    const next = await occasions.first(op, { ...span, from })
    if (isFurther && !next) return
    const found = next ?? (await occasions.first(op, { ...span, from: -Infinity, to: Date.UTC(9999, 0) }))
    if (payload.when && !found) return
    const repeats =
      payload.type === 'episode' && payload.replaces
        ? undefined
        : /FREQ=(\w+)/.exec(payload.when?.rule ?? '')?.[1]
    const notes = [
      payload.type === 'action' ? 'to do' : 'event',
      found && localText(found.start, span.reader, payload.when!.isAllDay),
      repeats && (next ? 'repeats' : 'the first of several'),
      occasions.isDeclined(op) && 'declined',
    ]
    const worth =
      (score === undefined ? 1 + this.#nearness(found?.start ?? span.from) : 2 + score) +
      (marks.pin?.[1] ? 4 : 0)
    this.#add(op.op_id, `[${notes.filter(Boolean).join(', ')}] ${title}${company}`, quote, worth)
  }

  async addClaim(id: OpId): Promise<void> {
    const { projection, log } = this.#device
    const op = log.get(id)
    const { state, marks } = projection.vertex(id)!
    if (state !== 'live' || marks.hide?.[1]) return
    const source = sourceOf(isA(op, 'edit') ? log.get(op.supports[0]!) : op, log)
    const { predicate = '', key } = isA(op, 'claim') ? op.payload : {}
    const isUntouched = Object.values(marks).every((mark) => !mark)
    if (source && key && isUntouched && FOLDED.includes(predicate)) return
    const { status, confidence, summary } = this.#detail.record(id)
    if (status === 'Superseded' || status === 'Stale') return

    const isLead = source && key && ['has_mail', 'has_photo'].includes(predicate)
    const company = isLead
      ? withCompany(await this.#occasions.companyIn(projection.vertex(source.op_id)!.above))
      : ''
    const quote = isLead || predicate === 'has_name' ? await this.#descriptions.quote(source) : undefined
    const start = source?.payload.metadata.start ?? ''
    const time = Date.parse(start)
    // A time with no zone, and a date, are shown as they are written.
    const when =
      start.endsWith('Z') && time > 0
        ? localText(time, this.#span.reader)
        : start.slice(0, 16).replace('T', ' ')
    const worth = TRUST[status!]! + Number(confidence) / 101 + (marks.pin?.[1] ? 4 : 0)
    const dated = isLead && !Number.isNaN(time) ? this.#nearness(time) - 1 : 0
    this.#add(id, `[${[status, when].filter(Boolean).join(', ')}] ${summary}${company}`, quote, worth + dated)
  }
}
