import type { Bytes } from '../../../core/bytes.ts'
import type { EntityId } from '../rules/ids.ts'
import { MAX_TEXT, type Schedule } from '../rules/payloads.ts'

/** An entity as a source names it. Those with one type and key are one entity. */
export interface Mention {
  type: 'person' | 'place' | 'organization' | 'group'
  key: string
  name: string
  /** Its id, if that is not to come from its key. */
  entity?: EntityId
}

export interface Episode {
  title: string
  when: Schedule
  series?: string
  replaces?: [instant: number, wall: number]
  isCancelled?: boolean
}

/** What the extractor is to make of an item. */
export interface Findings {
  /** With no subject, a claim is about the user. The episodes and the action rest on the first. */
  claims: { subject?: Mention; predicate: string; object: string; confidence: number }[]
  aliases?: { of: Mention; name: string }[]
  merges?: { from: Mention; into: Mention }[]
  /** A schedule has one rule and one length, so an event that has more takes several. */
  episodes?: Episode[]
  action?: { text: string; when?: Schedule; staysDue?: boolean }
}

/** What a contact says that tells it from others. */
export interface Card {
  subject: Mention
  emails: string[]
  phones: string[]
  birthday?: string
  /** The hashes of all the cards in its file. */
  neighbours: Set<string>
}

export type Kind = 'events' | 'tasks' | 'contacts' | 'messages' | 'photos'

/** One piece of evidence, before it is ingested. */
export interface Item {
  sourceType: string
  /** What it was understood as. With none, it is only stored. */
  kind?: Kind
  /** The upstream system's name for it. Without one, its hash. */
  anchor?: string
  /** An event's anchor for when others have its UID. `isNeeded` if they do in this file. */
  ownAnchor?: { anchor: string; isNeeded: boolean }
  /** Its canonical bytes, or a way to read them. */
  content: Bytes | (() => AsyncIterable<Bytes>)
  /** Of two versions, that with the greater `revision` is the newer. */
  metadata?: Record<string, string | undefined>
  findings?: Findings
  card?: Card
  /** The email address that its file gives as the user's own. */
  owner?: string
  /** What its reader had to guess, and how the user can settle it. */
  guess?: string
}

export interface Problem {
  /** A file, and the item in it. */
  where: string
  problem: string
}

export type Found = Problem | (Item & { where: string })

/** What the readers need to know of the mesh. */
export interface Known {
  /** Undefined if nothing has been said of it. */
  isOwnAddress(email: string): boolean | undefined
  /** The short name by which an event's metadata lists a person who declined it. */
  tagOf(email: string): string
}

export const NOTHING_KNOWN: Known = { isOwnAddress: () => undefined, tagOf: () => '' }

/** Text that fits an op: one line, composed, and well-formed. */
export const tidy = (value: unknown): string =>
  String(value ?? '')
    .replace(/\s+/g, ' ')
    .trim()
    .normalize('NFC')
    .slice(0, MAX_TEXT - 100)
    .toWellFormed()

/** Text without its case and accents, for comparing. */
export const fold = (text: string): string => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()

export const placeNamed = (name: string): Mention => ({ type: 'place', key: name.toLowerCase(), name })

export const addressKey = (email: string): string => `mailto:${email.toLowerCase()}`

/** An email address is the key that a calendar, an address book and a mailbox share. */
export function personNamed(name: string, email: string, otherwise = `name:${name.toLowerCase()}`): Mention {
  return { type: 'person', key: email ? addressKey(email) : otherwise, name: name || email }
}

/** Whether a person may be behind it, and not a shared calendar, a room or a program. */
export const isPersonsAddress = (email: string): boolean =>
  /^[^\s@]{1,100}@[^\s@]{1,200}$/.test(email) &&
  !/[@.]calendar\.google\.com$|^(?:[\w.+]*[-._+])?(no[-_.]?reply|do[-_.]?not[-_.]?reply|mailer-daemon)\b|^calendar-notification@/i.test(
    email,
  )

/** The digits of a time field, such as LAST-MODIFIED, so that they sort however it is punctuated. */
export const stampIn = (lines: readonly string[], field: RegExp): string =>
  lines
    .find((line) => field.test(line))
    ?.replace(/^[^:]*:|\D/g, '')
    .slice(0, 14) ?? ''
