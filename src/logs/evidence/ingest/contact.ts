// One vCard, of any version, as evidence.
import ICAL from 'ical.js'
import { utf8 } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import { DAY_MS, type Schedule } from '../rules/payloads.ts'
import type { Block } from './content-lines.ts'
import { type Findings, type Item, personNamed, placeNamed, stampIn, tidy } from './item.ts'

const MAX_OF_A_KIND = 20
/** Only these fields are parsed, so a malformed photo or vendor's field cannot make the whole contact fail. */
const READ = /^(?:[\w-]+\.)?(UID|X-ABUID|FN|N|NICKNAME|EMAIL|TEL|ORG|TITLE|ADR|BDAY)[;:]/i
/** Apple writes this for a birthday's unknown year. */
const NO_YEAR = '1604'

function birthdayOf(text: string): { shown: string; when: Schedule } | undefined {
  const [, year, month, day] = /^(?:(\d{4})-?|--)(\d\d)-?(\d\d)/.exec(text) ?? []
  const start = Date.parse(`2000-${month}-${day}`)
  if (Number.isNaN(start)) return undefined
  const rule = `${month}${day}` === '0229' ? 'FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=-1' : 'FREQ=YEARLY'
  const shown = `${year && year !== NO_YEAR ? year : '-'}-${month}-${day}`
  return { shown, when: { start, durationMs: DAY_MS, isAllDay: true, zone: null, rule } }
}

export function contactItem({ lines }: Block): Item {
  const nested = lines.indexOf('BEGIN:VCARD', 1)
  const own = nested < 0 ? lines : lines.toSpliced(nested, lines.lastIndexOf('END:VCARD', -2) - nested + 1)
  const read = own.filter((line) => READ.test(line))
  const card = new ICAL.Component(
    ICAL.parse(['BEGIN:VCARD', 'VERSION:3.0', ...read, 'END:VCARD'].join('\r\n')),
  )
  const all = (name: string): unknown[][] =>
    card
      .getAllProperties(name)
      .slice(0, MAX_OF_A_KIND)
      .map((property) => property.toJSON().slice(3))
  const partsOf = (value: unknown): string[] => [value].flat().map((part) => tidy([part].flat().join(', ')))
  const joined = (value: unknown): string => tidy(partsOf(value).filter(Boolean).join(', '))
  const texts = (name: string): string[] => [...new Set(all(name).flat().map(joined))].filter(Boolean)

  const [family, given, middle] = partsOf(all('n')[0]?.[0])
  const emails = texts('email').map((email) => email.replace(/^mailto:/i, ''))
  const phones = texts('tel').map((phone) => phone.replace(/^tel:/i, ''))
  const name =
    texts('fn')[0] || tidy([given, middle, family].join(' ')) || texts('org')[0] || emails[0] || phones[0]
  if (!name) throw new Refusal('BAD_ITEM', 'it has no name, email address or phone number')
  const uid = texts('uid')[0] ?? texts('x-abuid')[0]
  const subject = personNamed(name, emails[0] ?? '', `card:${uid ?? [name, ...phones].join()}`)
  // Read the raw text, since ical.js knows only one vCard version's spelling of a date.
  const birthdayLine = read.find((line) => /^BDAY/i.test(line))
  const birthday = birthdayOf(birthdayLine?.split(':')[1]?.trim() ?? '')
  const said = {
    has_birthday: birthday ? [birthday.shown] : [],
    has_name: [name],
    has_email: emails,
    has_phone: phones,
    works_at: texts('org'),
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
    action: birthday && { text: `Wish ${name} a happy birthday`, when: birthday.when },
  }
  // Leave out PRODID and REV, which change from one export to the next though the contact does not.
  const text = lines.filter((line) => !/^(PRODID|REV)[;:]/i.test(line)).join('\r\n')
  return {
    sourceType: 'contact',
    anchor: uid,
    content: utf8(`${text}\r\n`),
    metadata: { title: name, revision: stampIn(own, /^REV[;:]/i) },
    findings,
  }
}
