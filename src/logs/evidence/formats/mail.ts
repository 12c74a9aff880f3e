// Mail: one message in a file (.eml), or many (.mbox). The extractor reads only the headers.
import PostalMime, { type Address } from 'postal-mime'
import type { Bytes } from '../../../core/bytes.ts'
import { type Findings, type Item, isPersonsAddress, personNamed, tidy } from '../ingest/item.ts'
import { decode } from './content-lines.ts'

export const MAX_MESSAGE_BYTES = 64 * 2 ** 20
const MAX_HEADER_BYTES = 2 ** 18
const MAX_RECIPIENTS = 20
const BOUNDS = { maxNestingDepth: 16, maxRfc822NestingDepth: 2, maxHeadersSize: 4 * MAX_HEADER_BYTES }

/** A line that starts a message has a sender and a time, which tells it from a sentence that starts with "From". Thunderbird's may have neither. */
const FROM_LINE = /^(?:\xef\xbb\xbf)?From (\S+ .{0,40}\d:\d\d.{0,40}|-?)\s*$/
/** A mail program's own notes, which change from one export to the next. */
const NOTES =
  /^(X-Gmail-Labels|X-Mozilla-(Status2?|Keys)|(X-)?Status|X-Keywords|X-UID):.*\r?\n([ \t].*\r?\n)*/gim

const headerEnd = (text: string): number => /\n\r?\n|$/.exec(text)!.index + 1

function addressesIn(listed: (Address | undefined)[]): { name: string; address: string }[] {
  return listed
    .flatMap((each) => each?.group ?? each ?? [])
    .map(({ name, address }) => ({ name: tidy(name), address: tidy(address) }))
    .filter(({ address }) => isPersonsAddress(address))
}

/** Null if it has none of a message's headers. */
export async function mailItem(message: Buffer): Promise<Item | null> {
  const start = message.toString('latin1', 0, MAX_HEADER_BYTES).replace(/^(\xef\xbb\xbf)?\s*(From .*\n)?/, '')
  const headers = decode(Buffer.from(start.slice(0, headerEnd(start)), 'latin1'))
  // The parser throws only at its bounds, and a message beyond them is stored unread.
  const mail = await PostalMime.parse(headers, BOUNDS).catch(() => null)
  if (!mail || !(mail.from || mail.subject || mail.messageId)) return null
  const title = tidy(mail.subject) || '(no subject)'
  const claimsOf = (predicate: string, listed: (Address | undefined)[]): Findings['claims'] =>
    addressesIn(listed)
      .slice(0, MAX_RECIPIENTS)
      .map(({ name, address }) => ({
        subject: personNamed(name, address),
        predicate,
        object: title,
        confidence: 80,
      }))
  const claims = [
    { predicate: 'has_mail', object: title, confidence: 90 },
    ...claimsOf('sent', [mail.from]),
    ...claimsOf('received', [...(mail.to ?? []), ...(mail.cc ?? [])]),
  ]
  const date = /^\d{4}-\d\d-\d\dT[\d:]{8}(?=\.\d+Z$)/.exec(mail.date ?? '')?.[0]
  // Each server adds its headers on top, so only the first was written by the user's own.
  const owner = tidy(mail.headers.find(({ key }) => key === 'delivered-to')?.value)
    .replace(/^<|>$/g, '')
    .toLowerCase()
  return {
    sourceType: 'mail',
    kind: 'messages',
    content: message,
    metadata: { title, start: date && `${date}Z` },
    findings: { claims },
    owner: isPersonsAddress(owner) ? owner : undefined,
  }
}

/** The text of a message, from its first bytes. */
export async function bodyOf(message: Bytes): Promise<string> {
  const mail = await PostalMime.parse(message, BOUNDS).catch(() => null)
  return mail?.text ?? mail?.html?.replace(/<[^<>]*>/g, ' ') ?? ''
}

function messageOf(pieces: string[]): Buffer {
  const text = pieces
    .join('')
    .replace(/(?<=\n)\r?\n$/, '')
    .replace(/^>(?=>*From )/gm, '')
  const end = headerEnd(text)
  return Buffer.from(text.slice(0, end).replace(NOTES, '') + text.slice(end), 'latin1')
}

/** The messages of a mailbox of any size, one at a time. Null stands for one that is too large. */
export async function* messagesIn(mailbox: AsyncIterable<Bytes>): AsyncGenerator<Buffer | null> {
  let [pieces, size, rest]: [string[], number, string] = [[], 0, '']
  function add(text: string): void {
    size += text.length
    if (size <= MAX_MESSAGE_BYTES) pieces.push(text)
  }
  function* end(): Generator<Buffer | null> {
    if (pieces.some((piece) => piece.trim())) yield size <= MAX_MESSAGE_BYTES ? messageOf(pieces) : null
    ;[pieces, size] = [[], 0]
  }
  for await (const chunk of mailbox) {
    const text = rest + Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length).toString('latin1')
    // The last line may go on in the next chunk. A long one can start no message.
    const whole = text.length - text.lastIndexOf('\n') > 1000 ? text.length : text.lastIndexOf('\n') + 1
    let taken = 0
    for (const { 0: line, index } of text
      .slice(0, whole)
      .matchAll(/^(?:\xef\xbb\xbf)?From [^\n]{0,300}\n/gm)) {
      if (!FROM_LINE.test(line)) continue
      add(text.slice(taken, index))
      yield* end()
      taken = index + line.length
    }
    add(text.slice(taken, whole))
    rest = text.slice(whole)
  }
  add(rest)
  yield* end()
}
