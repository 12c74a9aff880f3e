// From card files to rows: the ones that the log lacks are appended, oldest first.
import { stat } from 'node:fs/promises'
import { basename } from 'node:path'
import { attempt, Refusal } from '../../core/refusal.ts'
import { filesUnder } from '../../files/walk.ts'
import { shapedAs } from '../../runtime/shapes.ts'
import { parseTime } from '../../runtime/value-schemas.ts'
import { readCardFile } from './card-file.ts'
import { contentHash } from './rules/canonical.ts'
import { CARD_KINDS, type Row, STATEMENT, type Statement } from './rules/row.ts'

/** A card with no version of its own gets the next number. */
export type Card = Omit<Statement, 'version'> & {
  version?: number
  file: string
  isDatedByComposer?: boolean
}

/** The log, or a client of it. */
interface Sink {
  history(agent: string): AsyncIterable<Row>
  append(statement: Statement, options: { isBackfill?: boolean }): Promise<Row>
}

export interface Outcome {
  added: (Row & { file: string })[]
  present: (Row & { file: string })[]
  broken: { file: string; problem: string }[]
}

const CARD = STATEMENT.partial({ version: true })

/** A row's time is in UTC. One that is already so stays as it was written, and what is no time is left to be refused. */
function inUtc(time: unknown): unknown {
  if (typeof time !== 'string' || /^[\d-]{10}T[\d:]{8}(\.\d+)?Z$/.test(time)) return time
  const ms = attempt(() => parseTime(time))
  return ms instanceof Refusal ? time : new Date(ms).toISOString()
}

/** What `given` does not say comes from the card's own fields, then from its file's name and time. */
export async function readCard(file: string, given: Partial<Statement> = {}): Promise<Card> {
  try {
    const card = await readCardFile(file)
    const content_hash = contentHash(card)
    const named = CARD_KINDS.filter((kind) => basename(file).toLowerCase().includes(kind))
    // Mnemom's composer notes the time here. One with no zone is no moment, and the next source serves.
    const noted = (card._composition as { composed_at?: unknown } | null | undefined)?.composed_at
    const composed = CARD.shape.composed_at.safeParse(inUtc(noted)).data
    const stated = {
      agent_id: given.agent_id ?? card.agent_id,
      card_kind: given.card_kind ?? card.card_kind ?? (named.length === 1 ? named[0] : undefined),
      content_hash,
      // A text such as "1.0" is the version of the card's format.
      version: given.version ?? (typeof card.version === 'number' ? card.version : undefined),
      composed_at: inUtc(
        given.composed_at ??
          composed ??
          card.composed_at ??
          card.issued_at ??
          (file === '-' ? new Date() : (await stat(file)).mtime).toISOString(),
      ),
    }
    if (stated.agent_id === undefined)
      throw new Refusal('BAD_CARD', 'it has no "agent_id"; add one, or give --agent')
    if (stated.card_kind === undefined)
      throw new Refusal(
        'BAD_CARD',
        'it has no "card_kind"; put alignment or protection in its name, or give --kind',
      )
    return {
      ...shapedAs('BAD_CARD', 'the card', CARD, stated),
      file,
      isDatedByComposer: !given.composed_at && !!composed,
    }
  } catch (error) {
    throw error instanceof Refusal && error.code === 'BAD_CARD'
      ? new Refusal('BAD_CARD', `${file}: ${error.message}`)
      : error
  }
}

/**
 * The first release did not read a composer's time, so it may have logged a folder in another order than we would.
 * While its last card is still there, none of the others has come back.
 */
function isRedated(card: Card, rows: Row[]): boolean {
  const own = rows.filter(({ content_hash }) => content_hash === card.content_hash)
  const isOther = (row: Row): boolean => Date.parse(row.composed_at) !== Date.parse(card.composed_at)
  return !!card.isDatedByComposer && own.length > 0 && own.every(isOther)
}

/** Whether the latest row is one of these cards, logged for the first time. */
function endsWithOneOf(cards: Card[], rows: Row[]): boolean {
  const last = rows.reduce((latest, row) => (row.version > latest.version ? row : latest))
  const isSame = ({ content_hash }: Card | Row): boolean => content_hash === last.content_hash
  return cards.some(isSame) && rows.filter(isSame).length === 1
}

/** Appends the cards that the log lacks. An agent's newest card must also be its latest row, so a return to an old card adds a row. */
export async function appendCards(
  sink: Sink,
  cards: Card[],
  options: { isBackfill?: boolean; signal?: AbortSignal } = {},
): Promise<Outcome> {
  const outcome: Outcome = { added: [], present: [], broken: [] }
  const lineOf = ({ agent_id, card_kind }: Card | Row): string => `${card_kind} ${agent_id}`
  const sorted = cards.toSorted(
    (a, b) => Date.parse(a.composed_at) - Date.parse(b.composed_at) || (a.version ?? 0) - (b.version ?? 0),
  )
  const newest = new Map(sorted.map((card) => [lineOf(card), card]))
  const lines = new Map<string, Row[]>(sorted.map((card) => [lineOf(card), []]))
  for (const agent of new Set(cards.map(({ agent_id }) => agent_id)))
    for await (const row of sink.history(agent)) lines.get(lineOf(row))?.push(row)
  const settled = new Set<string>()
  for (const card of cards) if (isRedated(card, lines.get(lineOf(card))!)) settled.add(lineOf(card))
  for (const line of settled) if (!endsWithOneOf(cards, lines.get(line)!)) settled.delete(line)

  for (const card of sorted) {
    options.signal?.throwIfAborted()
    const { file, isDatedByComposer, ...fields } = card
    const rows = lines.get(lineOf(card))!
    const latest = rows.reduce((most, row) => Math.max(most, row.version), 0)
    const mustBeLatest =
      newest.get(lineOf(card)) === card && !options.isBackfill && !settled.has(lineOf(card))
    const version = card.version ?? (mustBeLatest ? latest : undefined)
    const known = rows.find(
      (row) => row.content_hash === card.content_hash && row.version === (version ?? row.version),
    )
    // A card that comes back is in force from now, whatever date it still bears.
    const isBack = !card.version && rows.some((row) => row.content_hash === card.content_hash)
    if (isBack && rows.some((row) => Date.parse(row.composed_at) > Date.parse(card.composed_at)))
      fields.composed_at = new Date().toISOString()
    const row = known ?? (await sink.append({ ...fields, version: card.version ?? latest + 1 }, options))
    if (!known) rows.push(row)
    outcome[known ? 'present' : 'added'].push({ ...row, file })
  }
  return outcome
}

/** A broken file is named, and the others still go in. */
export async function reconcile(
  sink: Sink,
  paths: readonly string[],
  { given, ...options }: { given?: Partial<Statement>; isBackfill?: boolean; signal?: AbortSignal } = {},
): Promise<Outcome> {
  const cards: Card[] = []
  const broken: Outcome['broken'] = []
  for await (const { path: file, isNamed, problem } of filesUnder(paths)) {
    options.signal?.throwIfAborted()
    try {
      if (problem) throw problem
      if (isNamed || /\.(json|ya?ml)$/i.test(file)) cards.push(await readCard(file, given))
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      broken.push({ file, problem: error.message })
    }
  }
  return { ...(await appendCards(sink, cards, options)), broken }
}
