// One vCard, of any version, as evidence.
import ICAL from 'ical.js'
import { utf8 } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import {
  type Findings,
  type Item,
  type Mention,
  personNamed,
  placeNamed,
  stampIn,
  tidy,
} from '../ingest/item.ts'
import { DAY_MS, type Schedule } from '../rules/payloads.ts'
import { type Block, ownLines, valueIn } from './content-lines.ts'

const MAX_OF_A_KIND = 20
/** Only these fields are parsed, so a malformed photo or vendor's field cannot make the whole contact fail. */
const READ = /^(UID|X-ABUID|FN|N|NICKNAME|EMAIL|TEL|ORG|TITLE|ADR)[;:]/i
/** What programs write for a year that is not known. */
const NO_YEAR = /^(000\d|160[014]|1900|[3-9]\d{3})$/
/** What Outlook writes for no date at all. */
const NO_DATE = /^(4501|1601|0001)-?01-?01/

function birthdayIn(line: string): { shown: string; when: Schedule } | undefined {
  const value = valueIn(line)
  const [, year, ...rest] =
    /^(?:(\d{4})|-)-?(\d\d)-?(\d\d)|^(\d{4})[-/.](\d\d?)[-/.](\d\d?)/.exec(value) ?? []
  const [stated, month, day] = (rest[2] ? rest.slice(2) : [year, ...rest]).map((part) =>
    part?.padStart(2, '0'),
  )
  const start = Date.parse(`2000-${month}-${day}`)
  if (!day || new Date(start).getUTCDate() !== Number(day) || NO_DATE.test(value)) return undefined
  const rule = `${month}${day}` === '0229' ? 'FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=-1' : 'FREQ=YEARLY'
  const isKnown = stated && !NO_YEAR.test(stated) && /OMIT-YEAR="?(\d+)/i.exec(line)?.[1] !== stated
  return {
    shown: `${isKnown ? stated : '-'}-${month}-${day}`,
    when: { start, durationMs: DAY_MS, isAllDay: true, zone: null, rule },
  }
}

function typeOf(lines: readonly string[], isNamedAsCompany: boolean): Mention['type'] {
  const says = (form: RegExp): boolean => lines.some((line) => form.test(line))
  if (says(/^(X-ADDRESSBOOKSERVER-)?(KIND[^:]*: ?group|MEMBER[;:])|^X-EVOLUTION-LIST:TRUE/i)) return 'group'
  if (says(/^KIND[^:]*: ?location/i)) return 'place'
  if (says(/^(X-ADDRESSBOOKSERVER-)?KIND[^:]*: ?(org|device|application)|^X-ABShowAs: ?COMPANY/i))
    return 'organization'
  return isNamedAsCompany && !says(/^KIND[^:]*: ?individual/i) ? 'organization' : 'person'
}

/** A field's values. One whose parameters are broken is read without them. */
function parse(line: string): unknown[] {
  try {
    return ICAL.parse.property(line, ICAL.design.vcard3).slice(3)
  } catch {
    return ICAL.parse.property(line.replace(/^([\w-]+)[^:]*:?/, '$1:'), ICAL.design.vcard3).slice(3)
  }
}

export function contactItem(block: Pick<Block, 'lines'>): Item {
  // A prefix such as "item1." ties a field to its label, and changes nothing else.
  const own = ownLines(block).map((line) => line.replace(/^[\w-]+\.(?=[\w-]+[;:])/, ''))
  const read = own.filter((line) => READ.test(line))
  const all = (name: string): unknown[][] =>
    read
      .filter((line) => line.slice(0, line.search(/[;:]/)).toLowerCase() === name)
      .slice(0, MAX_OF_A_KIND)
      .map(parse)
  const partsOf = (value: unknown): string[] => [value].flat().map((part) => tidy([part].flat().join(', ')))
  const joined = (value: unknown): string => tidy(partsOf(value).filter(Boolean).join(', '))
  const texts = (name: string): string[] =>
    [...new Set(all(name).flat().map(joined))].filter(Boolean).slice(0, MAX_OF_A_KIND)

  const [family, given, middle] = partsOf(all('n')[0]?.[0])
  const emails = texts('email').map((email) => email.replace(/^mailto:/i, ''))
  const phones = texts('tel').map((phone) => phone.replace(/^tel:/i, ''))
  const [company] = texts('org')
  const name = texts('fn')[0] || tidy([given, middle, family].join(' ')) || company || emails[0] || phones[0]
  if (!name) throw new Refusal('BAD_ITEM', 'it has no name, email address or phone number')
  const uid = texts('uid')[0] ?? texts('x-abuid')[0]
  const isNamedAsCompany =
    !(given && family && own.some((line) => /^BDAY/i.test(line))) &&
    [company, partsOf(all('org')[0]?.[0])[0]].includes(name)
  const subject: Mention = {
    ...personNamed(name, emails[0] ?? '', `card:${uid ?? [name, ...phones].join()}`),
    type: typeOf(own, isNamedAsCompany),
  }
  const birthday = own
    .filter((line) => /^BDAY[;:]/i.test(line))
    .map(birthdayIn)
    .find(Boolean)
  const unread = birthday
    ? undefined
    : own
        .filter((line) => /^BDAY[;:]/i.test(line))
        .map(valueIn)
        .find((value) => /[^0\W]/.test(value) && !NO_DATE.test(value))
  const isPerson = subject.type === 'person'
  const said = {
    has_birthday: birthday ? [birthday.shown] : [],
    has_name: [name],
    has_email: emails,
    has_phone: phones,
    works_at: isPerson ? texts('org') : [],
    has_title: texts('title'),
  }
  const findings: Findings = {
    claims: [
      ...Object.entries(said).flatMap(([predicate, objects]) =>
        objects.map((object) => ({ subject, predicate, object, confidence: 90 })),
      ),
      ...texts('adr').map((address) => ({
        subject: placeNamed(address),
        predicate: 'is_address_of',
        object: name,
        confidence: 80,
      })),
    ],
    aliases: texts('nickname').map((nickname) => ({ of: subject, name: nickname })),
    action: birthday && isPerson ? { text: `Wish ${name} a happy birthday`, when: birthday.when } : undefined,
  }
  // Leave out PRODID and REV, which change from one export to the next though the contact does not.
  const text = block.lines.filter((line) => !/^(PRODID|REV)[;:]/i.test(line)).join('\r\n')
  return {
    sourceType: 'contact',
    kind: 'contacts',
    anchor: uid,
    content: utf8(`${text}\r\n`),
    metadata: { title: name, revision: stampIn(own, /^REV[;:]/i) },
    findings,
    guess: unread && `its birthday "${unread.slice(0, 30)}" is left out; write it as YYYY-MM-DD`,
    card: { subject, emails, phones, birthday: birthday?.shown, neighbours: new Set() },
  }
}
