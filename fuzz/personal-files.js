// The targets for what the evidence mesh ingests.
import { readdirSync } from 'node:fs'
import { bodyOf } from '../dist/logs/evidence/formats/mail.js'
import { itemsOrProblem } from '../dist/logs/evidence/ingest/files.js'
import { NOTHING_KNOWN } from '../dist/logs/evidence/ingest/item.js'
import { endOf } from '../dist/logs/evidence/time/schedule.js'
import { occurrences } from '../dist/logs/evidence/time/series.js'
import {
  GOOGLE_CSV,
  mailboxOf,
  messageOf,
  OUTLOOK_CSV,
  photoOf,
  zipOf,
} from '../test/support/file-samples.js'
import { bytesFrom, file } from './inputs.js'
import { pick } from './mutate.js'

const EXPORTS = 'test/logs/evidence/exports'
const exported = (ending) =>
  readdirSync(new URL(`../${EXPORTS}`, import.meta.url))
    .filter((name) => name.endsWith(ending))
    .map((name) => file(`${EXPORTS}/${name}`))
const lines = (...parts) => parts.join('\r\n')
const CALENDARS = [
  ...exported('.ics'),
  file('examples/calendar.ics'),
  lines(
    'BEGIN:VTIMEZONE',
    'TZID:Own',
    'BEGIN:STANDARD',
    'DTSTART:20071028T030000',
    'RRULE:FREQ=YEARLY;BYDAY=-1SU;BYMONTH=10',
    'TZOFFSETFROM:+0200',
    'TZOFFSETTO:+0100',
    'END:STANDARD',
    'END:VTIMEZONE',
    'BEGIN:VEVENT',
    'UID:a',
    'DTSTART;TZID=Own:20290131T090000',
    'DURATION:PT1H',
    'RRULE:FREQ=MONTHLY;INTERVAL=2;BYDAY=MO,2TU;BYSETPOS=-1;UNTIL=20310101T000000Z',
    'EXDATE:20300101T080000Z',
    'RDATE;VALUE=PERIOD:20300202T100000Z/PT1H',
    'ATTENDEE;CN="A, B";MEMBER="mailto:a","mailto:b":mailto:a@b',
    'END:VEVENT',
  ),
  lines(
    'BEGIN:VTODO',
    'DUE;VALUE=DATE:20280229',
    'RRULE:FREQ=YEARLY;COUNT=5;BYMONTH=2;BYMONTHDAY=29',
    'RECURRENCE-ID;TZID=Pacific Standard Time:20300101T000000',
    'END:VTODO',
  ),
]
const RULE_PARTS = [
  ';BYWEEKNO=53',
  ';BYYEARDAY=-366',
  ';BYMONTHDAY=-31',
  ';BYMONTH=2',
  ';BYDAY=5FR',
  ';BYDAY=-53MO',
  ';BYSETPOS=366',
  ';BYHOUR=3',
  ';BYMINUTE=59',
  ';BYSECOND=60',
  ';INTERVAL=999',
  ';INTERVAL=0',
  ';COUNT=0',
  ';WKST=SU',
  ';COUNT=999',
  ';RSCALE=HEBREW;SKIP=FORWARD',
]
const CONTACTS = [
  ...exported('.vcf'),
  lines(
    'BEGIN:VCARD',
    'VERSION:2.1',
    'N;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:M=C3=BCller;J=C3=',
    '=BCrgen',
    'TEL;CELL:1',
    'AGENT:',
    'BEGIN:VCARD',
    'FN:b',
    'END:VCARD',
    'BDAY:19800229',
    'END:VCARD',
  ),
  lines(
    'BEGIN:VCARD',
    'VERSION:4.0',
    'UID:u',
    'FN:A',
    ' B',
    'item1.EMAIL;TYPE="a,b":a@b',
    'ADR;LABEL="x:y":;;a\\,b;c,d',
    'ORG:a;b',
    'NICKNAME:a,b',
    'BDAY:--0203',
    'END:VCARD',
  ),
]
const MESSAGES = [
  messageOf('=?ISO-8859-1?B?Wm/r?=', 'Text', 'Delivered-To: me@example.org'),
  messageOf(
    'Parts',
    '--b\nContent-Type: text/html\nContent-Transfer-Encoding: quoted-printable\n\n<p>a=C3=AB</p>\n--b\nContent-Type: message/rfc822\n\nSubject: In\n\nx\n--b--',
    'Content-Type: multipart/mixed; boundary=b',
  ),
]
const JPEG = photoOf('2026:07:04 18:30:00', '+01:00')
const TIFF = JPEG.subarray(12, -2)
const box = (name, ...parts) => {
  const whole = Buffer.concat([Buffer.alloc(4), Buffer.from(name), ...parts.map((part) => Buffer.from(part))])
  whole.writeUInt32BE(whole.length)
  return whole
}
const PHOTOS = [
  JPEG,
  TIFF,
  Buffer.concat([
    Buffer.from('89504e470d0a1a0a', 'hex'),
    Buffer.of(0, 0, 0, TIFF.length),
    Buffer.from('eXIf'),
    TIFF,
    Buffer.alloc(4),
  ]),
  Buffer.concat([
    box('ftyp', 'heic\0\0\0\0mif1heic'),
    box(
      'meta',
      Buffer.alloc(4),
      box('iinf', [0, 0, 0, 0, 0, 1], box('infe', [2, 0, 0, 0, 0, 1, 0, 0], 'Exif\0')),
      box('iloc', [0, 0, 0, 0, 0x44, 0, 0, 1, 0, 1, 0, 0, 0, 1, 0, 0, 0, 109, 0, 0, 0, TIFF.length + 4]),
    ),
    box('mdat', Buffer.alloc(4), TIFF),
  ]),
]
const ARCHIVES = [
  zipOf([
    ['a/b.ics', CALENDARS[0]],
    ['c.txt', 'x'.repeat(999)],
    ['d/', ''],
  ]),
  zipOf([['in.zip', zipOf([['a.vcf', CONTACTS[0]]])]]),
]

/** As `ingest` reads a file, and as `today` then reads its schedules. */
async function read(name, bytes) {
  const source = { path: name, name, size: bytes.length, read: () => [bytes] }
  for await (const { findings } of itemsOrProblem(source, { ...NOTHING_KNOWN, wasForgotten: () => false }))
    for (const { when } of [...(findings?.episodes ?? []), findings?.action ?? {}].filter(
      ({ when }) => when,
    )) {
      endOf(when)
      occurrences(when, { from: Date.UTC(2030, 0), to: Date.UTC(2030, 1), reader: 'UTC' }).next()
    }
}

export const PERSONAL_FILES = {
  calendars(random) {
    const parts = Array.from({ length: random(4) }, () => pick(random, RULE_PARTS)).join('')
    const rule = `FREQ=${pick(random, ['SECONDLY', 'MINUTELY', 'HOURLY', 'DAILY', 'WEEKLY', 'MONTHLY', 'YEARLY'])}${parts}`
    return read(
      'a.ics',
      random(4)
        ? bytesFrom(random, CALENDARS, RULE_PARTS)
        : Buffer.from(lines('BEGIN:VEVENT', 'DTSTART:20291231T090000Z', `RRULE:${rule}`, 'END:VEVENT')),
    )
  },
  contacts: (random) =>
    read(
      'a.vcf',
      bytesFrom(random, CONTACTS, [
        '\r\nBEGIN:VCARD\r\n',
        '\r\nEND:VCARD\r\n',
        ';CHARSET=x',
        ';QUOTED-PRINTABLE',
        ';VALUE=date',
      ]),
    ),
  'contact tables': (random) => read('a.csv', bytesFrom(random, [GOOGLE_CSV, OUTLOOK_CSV], [' ::: ', '""'])),
  async mail(random) {
    const mailbox = bytesFrom(
      random,
      [mailboxOf(...MESSAGES), ...MESSAGES],
      ['\nFrom ', '=?', '(', '<', '\n--b\n'],
    )
    await read(pick(random, ['a.eml', 'a.mbox']), mailbox)
    await bodyOf(mailbox)
  },
  photos: (random) => read('a.jpg', bytesFrom(random, PHOTOS)),
  archives: (random) => read('a.zip', bytesFrom(random, ARCHIVES)),
}
