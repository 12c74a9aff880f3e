// The contacts that a mesh has. It tells which of them a card with no UID is a new version of, and whose an address is.
import { toHex } from '../../../core/bytes.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { redecoded } from '../formats/content-lines.ts'
import type { EntityId, OpId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import { INDEX, sourceOf } from '../store/indexes.ts'
import type { Projection } from '../store/projection.ts'
import { drawnFrom } from './extract.ts'
import { addressKey, type Card, fold, type Item, type Mention } from './item.ts'

/** Of cards that share a name or a number, so many are compared. */
const MAX_ALIKE = 50

/** A contact's latest version. */
interface Entry {
  anchor: string
  hash: Hex
  /** Its name's words, in order of the alphabet, so that "Finch, Orla" is Orla Finch. */
  name: string
  given: string
  emails: string[]
  phones: string[]
  birthday?: string
  /** The first word of its file's name, which is the same in "contacts.vcf" and "contacts (1).vcf". */
  book: string
  entity: EntityId
  isForgotten?: boolean
  /** It is a company's or a group's, which takes no address from a person. */
  isOther: boolean
}

type Traits = Omit<Entry, 'anchor' | 'hash' | 'entity' | 'isOther'>
type Details = Pick<Card, 'emails' | 'phones' | 'birthday'>

function describe(title: string, file: string | undefined, { emails, phones, birthday }: Details): Traits {
  const words = fold(title)
    .split(/[\s,]+/)
    .filter(Boolean)
  return {
    name: words.toSorted().join(' '),
    given:
      /^(mrs|miss|prof|herr|frau|the)$|[.@]|^.?.?$/.test(words[0] ?? '') || title.includes(',')
        ? ''
        : words[0]!,
    emails: emails.map(addressKey),
    // The last digits are the same with and without a country's code.
    phones: phones.map((phone) => phone.replace(/\D/g, '').slice(-9)).filter(Boolean),
    birthday: birthday?.slice(-5),
    book: /\p{L}+/u.exec(fold(file ?? '').replace(/.*\/|\.\w+$/g, ''))?.[0] ?? '',
  }
}

const waysTo = ({ emails, phones }: Details): string[] => [...emails, ...phones]

const KINDS = ['emails', 'phones'] as const

/** Whether `next` lacks a whole kind of detail that `held` has. */
const knowsLess = (held: Traits, next: Traits): boolean =>
  Boolean(held.birthday && !next.birthday) ||
  KINDS.some((kind) => held[kind].length > 0 && next[kind].length === 0)

/** Above 0 if `next` may be an edited `held`, and 2 or more if they share a name and a detail. */
function likeness(held: Entry, next: Traits): number {
  const [emails, phones] = KINDS.map(
    (kind) => held[kind].filter((way) => next[kind].includes(way)).length,
  ) as [number, number]
  const isSameDay = held.birthday !== undefined && held.birthday === next.birthday
  const isOtherDay = Boolean(held.birthday && next.birthday) && !isSameDay
  const isSameBook = held.book === next.book
  // Another address book that knows less of the person must not put out what this one knows.
  if (!isSameBook && held.book && knowsLess(held, next)) return 0
  // Colleagues share a switchboard and couples an address, so a new surname takes more than either.
  if (held.name !== next.name)
    return held.given !== '' &&
      held.given === next.given &&
      !isOtherDay &&
      (emails > 0 || (phones > 0 && isSameDay))
      ? 0.5
      : 0
  const shared = emails + phones + Number(isSameDay)
  if (shared > 0) return 2 * shared
  const changes =
    KINDS.filter((kind) => held[kind].length > 0 && next[kind].length > 0).length + Number(isOtherDay)
  return Number(changes <= Number(isSameBook))
}

export class Directory {
  readonly #idOf: (mention: Mention) => EntityId
  readonly #byAnchor = new Map<string, Entry>()
  /** By each name, address and number, the anchors of the cards that have had it, oldest first. */
  readonly #having = new Map<string, Set<string>>()
  /** The entities that the user has merged into another, or split from one. */
  readonly #settled = new Set<string>()

  private constructor(idOf: (mention: Mention) => EntityId) {
    this.#idOf = idOf
  }

  static async of(projection: Projection, idOf: (mention: Mention) => EntityId): Promise<Directory> {
    const [directory, { log }] = [new Directory(idOf), projection]
    const versions = new Set<OpId>()
    for await (const id of projection.ids(INDEX.onCard(''))) versions.add(log.get(id).supports[0]!)
    for (const id of [...versions].sort()) {
      if (projection.stateOf(id) === 'stale') continue
      const { source_anchor: anchor, content_hash, metadata } = (log.get(id) as Op<'ingest'>).payload
      const drawn = drawnFrom(id, projection)
      const said = (predicate: string): string[] =>
        drawn.flatMap((op) =>
          isA(op, 'claim') && op.payload.predicate === predicate ? op.payload.object : [],
        )
      const details = {
        emails: said('has_email'),
        phones: said('has_phone'),
        birthday: said('has_birthday')[0],
      }
      const { entity, entity_type } = drawn.find((op) => isA(op, 'entity'))?.payload ?? {}
      const [hash, isForgotten] = [toHex(content_hash), projection.stateOf(id) === 'forgotten']
      if (entity)
        directory.#add({
          ...describe(
            metadata.file ? (metadata.title ?? '') : redecoded(metadata.title ?? ''),
            metadata.file,
            details,
          ),
          anchor,
          hash,
          entity,
          isForgotten,
          isOther: entity_type !== 'person',
        })
    }
    for await (const id of projection.ids(INDEX.ofType('merge'))) {
      const [op, state] = [log.get(id) as Op<'merge'>, projection.stateOf(id)]
      if (state === 'rejected' || (state === 'live' && !sourceOf(op, log)))
        directory.#settled.add(op.payload.from)
    }
    return directory
  }

  #add(entry: Entry): void {
    this.#byAnchor.set(entry.anchor, entry)
    for (const detail of [entry.name, ...waysTo(entry)]) {
      const anchors = this.#having.get(detail) ?? new Set()
      if (anchors.size < MAX_ALIKE) this.#having.set(detail, anchors.add(entry.anchor))
    }
  }

  #with(detail: string): Entry[] {
    return [...(this.#having.get(detail) ?? [])].map((anchor) => this.#byAnchor.get(anchor)!)
  }

  /** The anchors of the cards with no UID that this one may be an edit of, the likeliest first. `isSure` asks for one name and a shared detail. */
  olderSelves({ card, metadata }: Item, { isSure = false } = {}): string[] {
    const next = describe(card!.subject.name, metadata?.file, card!)
    const alike = new Set([next.name, ...waysTo(next)].flatMap((detail) => this.#with(detail)))
    return [...alike]
      .filter(({ anchor, hash }) => /^[0-9a-f]{64}$/.test(anchor) && !card!.neighbours.has(hash))
      .reverse()
      .map((held) => ({ held, score: likeness(held, next) }))
      .filter(({ held, score }) => (isSure ? score >= 2 && !knowsLess(held, next) : score > 0))
      .sort((a, b) => b.score - a.score)
      .map(({ held }) => held.anchor)
  }

  /**
   * Settles who the card's person is, and enters the card. An address belongs to the first card that has it, and to
   * others of that name. The person has the id of their first address, and their other addresses are merged into it.
   */
  enter({ card, findings, metadata }: Item, anchor: string, hash: Hex): void {
    const { subject } = card!
    const next = describe(subject.name, metadata?.file, card!)
    const isTheirs = (address: string): boolean => {
      const first = this.#with(address).find(
        (held) =>
          !held.isForgotten && held.emails.includes(address) && !held.name.includes('@') && !held.isOther,
      )
      return !first || first.anchor === anchor || first.name === next.name || next.name.includes('@')
    }
    const held = this.#byAnchor.get(anchor)
    if (
      next.emails.length === 0 &&
      held?.emails.length === 0 &&
      !held.isForgotten &&
      subject.type === 'person'
    )
      subject.entity = held.entity
    if (subject.type === 'person' && next.emails.length > 0) {
      // The person keeps their id while the card has its address, since the user may have merged it.
      const isHeld = (key: string): boolean => this.#idOf({ ...subject, key }) === held?.entity
      const theirs = next.emails.filter(isTheirs)
      const [first, ...others] = new Set([...theirs.filter(isHeld), ...theirs])
      subject.key = first ?? `${next.emails[0]} ${next.name}`
      findings!.merges = others
        .map((key) => ({ from: { ...subject, key }, into: subject }))
        .filter(({ from }) => !this.#settled.has(this.#idOf(from)))
    }
    this.#add({ ...next, anchor, hash, entity: this.#idOf(subject), isOther: subject.type !== 'person' })
  }
}
