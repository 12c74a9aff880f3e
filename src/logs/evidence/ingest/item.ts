import type { Bytes } from '../../../core/bytes.ts'
import { MAX_TEXT, type Schedule } from '../rules/payloads.ts'

/** An entity as a source names it. Those with one type and key are one entity. */
export interface Mention {
  type: 'person' | 'place'
  key: string
  name: string
}

/** What the extractor is to make of an item. */
export interface Findings {
  /** With no subject, a claim is about the user. The episode and the action rest on the first. */
  claims: { subject?: Mention; predicate: string; object: string; confidence: number }[]
  aliases?: { of: Mention; name: string }[]
  episode?: {
    title: string
    when: Schedule
    series?: string
    replaces?: [instant: number, wall: number]
    isCancelled?: boolean
  }
  action?: { text: string; when?: Schedule; staysDue?: boolean }
}

/** One piece of evidence, before it is ingested. */
export interface Item {
  sourceType: string
  /** The upstream system's name for it. Without one, its hash. */
  anchor?: string
  /** Its canonical bytes, or the path of a file that has them. */
  content: Bytes | string
  /** Of two versions, that with the greater `revision` is the newer. */
  metadata?: Record<string, string | undefined>
  findings?: Findings
}

export interface Problem {
  /** A file, and the item in it. */
  where: string
  problem: string
}

/** Text that fits an op: one line, composed, and well-formed. */
export const tidy = (value: unknown): string =>
  String(value ?? '')
    .replace(/\s+/g, ' ')
    .trim()
    .normalize('NFC')
    .slice(0, MAX_TEXT - 100)
    .toWellFormed()

export const placeNamed = (name: string): Mention => ({ type: 'place', key: name.toLowerCase(), name })

/** An email address is the key that a calendar and an address book share. */
export function personNamed(name: string, email: string, otherwise = `name:${name.toLowerCase()}`): Mention {
  return { type: 'person', key: email ? `mailto:${email.toLowerCase()}` : otherwise, name: name || email }
}

/** The digits of a time field, such as LAST-MODIFIED, so that they sort however it is punctuated. */
export const stampIn = (lines: readonly string[], field: RegExp): string =>
  lines
    .find((line) => field.test(line))
    ?.replace(/^[^:]*:|\D/g, '')
    .slice(0, 14) ?? ''
