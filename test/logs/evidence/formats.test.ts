// Calendars and contacts in the forms that Google, Apple and Outlook export.
import { mkdirSync, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { calendar, contact, event, meeting, testMesh } from '../../support/meshes.ts'
import { scratchDir } from '../../support/scratch.ts'

const lines = (...parts) => parts.join('\r\n')
const zone = (id) =>
  lines(
    'BEGIN:VTIMEZONE',
    `TZID:${id}`,
    'BEGIN:STANDARD',
    'DTSTART:16011028T030000',
    'RRULE:FREQ=YEARLY;BYDAY=-1SU;BYMONTH=10',
    'TZOFFSETFROM:+0200',
    'TZOFFSETTO:+0100',
    'END:STANDARD',
    'BEGIN:DAYLIGHT',
    'DTSTART:16010325T020000',
    'RRULE:FREQ=YEARLY;BYDAY=-1SU;BYMONTH=3',
    'TZOFFSETFROM:+0100',
    'TZOFFSETTO:+0200',
    'END:DAYLIGHT',
    'END:VTIMEZONE',
  )

/** Each episode's next start after a time. */
async function nextStarts(mesh, time) {
  const ranked = await mesh.salience.today({
    now: Date.parse(time),
    days: 2000,
    zone: 'America/New_York',
    limit: 100,
  })
  return Object.fromEntries(
    ranked
      .filter(({ kind }) => kind === 'episode')
      .map(({ summary, start }) => [summary, start.slice(0, 16)]),
  )
}

test('every way of naming a time gives the right instant', async () => {
  const mesh = await testMesh()
  const cases = [
    ['DTSTART:20300701T090000Z', '2030-07-01T09:00'],
    ['DTSTART;TZID=Asia/Kolkata:20300701T090000', '2030-07-01T03:30'],
    ['DTSTART;TZID="Pacific Standard Time":20300701T090000', '2030-07-01T16:00'],
    ['DTSTART;TZID=W. Europe Standard Time:20300201T090000', '2030-02-01T08:00'],
    ['DTSTART;TZID="(UTC+01:00) Amsterdam, Berlin":20300701T090000', '2030-07-01T07:00'],
    ['DTSTART;TZID=Customized Time Zone:20301201T090000', '2030-12-01T08:00'],
    ['DTSTART;TZID=/mozilla.org/20050126_1/Europe/London:20300701T090000', '2030-07-01T08:00'],
    ['DTSTART;TZID=America/New_York:20301103T013000', '2030-11-03T05:30'],
    ['DTSTART;TZID=America/New_York:20300310T023000', '2030-03-10T07:30'],
    ['DTSTART:20300701T090000', '2030-07-01T13:00'],
    ['DTSTART;VALUE=DATE:20300701', '2030-07-01T04:00'],
    ['DTSTART:20300702', '2030-07-02T04:00'],
    ['DTSTART;TZID=BST:20300701T090000', '2030-07-01T07:00'],
    ['DTSTART:20290930T090000Z\r\nRRULE:FREQ=MONTHLY;BYMONTHDAY=28,29,30;BYSETPOS=-1', '2030-01-30T09:00'],
    ['DTSTART:20300703T090000Z\r\nRRULE:FREQ=DAILY;BYMONTH=2;BYMONTHDAY=30', '2030-07-03T09:00'],
    ['DTSTART;VALUE=DATE:20280229\r\nRRULE:FREQ=YEARLY', '2032-02-29T05:00'],
    ['DTSTART:20290131T090000Z\r\nRRULE:FREQ=MONTHLY;BYDAY=MO,TU,WE,TH,FR;BYSETPOS=-1', '2030-01-31T09:00'],
  ]
  const events = cases.map(([start], i) => event(i, start, `SUMMARY:case ${i}`))
  const { broken } = await mesh.take(
    calendar(zone('(UTC+01:00) Amsterdam\\, Berlin'), ...events, zone('Customized Time Zone'), zone('BST')),
  )
  expect(broken).toEqual([])
  expect(await nextStarts(mesh, '2030-01-01')).toEqual(
    Object.fromEntries(cases.map(([, start], i) => [`case ${i}`, start])),
  )
  expect((await mesh.list('evidence'))[10].metadata).toEqual({
    title: 'case 10',
    file: 'a.ics',
    start: '2030-07-01',
    end: '2030-07-02',
  })
})

test('a series keeps its wall time, and its exceptions, moves, cancellations and end', async () => {
  const mesh = await testMesh()
  const at = (name, time) => `${name};TZID=Europe/Berlin:2030${time}00`
  const { added } = await mesh.take(
    calendar(
      event(
        's',
        at('DTSTART', '0319T1900'),
        'DURATION:PT1H',
        'RRULE:FREQ=WEEKLY;UNTIL=20300430T170000Z;BYDAY=TU',
        'EXDATE:20300409T170000Z',
        'SUMMARY:Weekly',
      ),
      event('s', at('RECURRENCE-ID', '0416T1900'), at('DTSTART', '0417T0800'), 'SUMMARY:Moved'),
      event(
        's',
        at('RECURRENCE-ID', '0423T1900'),
        at('DTSTART', '0423T1900'),
        'STATUS:CANCELLED',
        'SUMMARY:Off',
      ),
    ),
  )
  expect(added.map((id) => mesh.detail.record(id).source_anchor)).toEqual([
    's',
    's#2030-04-16T17:00:00.000Z',
    's#2030-04-23T17:00:00.000Z',
  ])
  expect((await nextStarts(mesh, '2030-03-20')).Weekly).toBe('2030-03-26T18:00')
  expect((await nextStarts(mesh, '2030-03-27')).Weekly).toBe('2030-04-02T17:00')
  expect(await nextStarts(mesh, '2030-04-03')).toEqual({
    Moved: '2030-04-17T06:00',
    Weekly: '2030-04-30T17:00',
  })
  expect(await nextStarts(mesh, '2030-05-01')).toEqual({})
})

test("Exchange's all-day series names its dates by local midnight", async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('s', 'DTSTART;VALUE=DATE:20300107', 'RRULE:FREQ=WEEKLY;UNTIL=20300120T230000Z', 'SUMMARY:Weekly'),
      event(
        's',
        'RECURRENCE-ID;TZID=W. Europe Standard Time:20300114T000000',
        'DTSTART;VALUE=DATE:20300115',
        'SUMMARY:Moved',
      ),
    ),
  )
  expect(await nextStarts(mesh, '2030-01-10')).toEqual({
    Moved: '2030-01-15T05:00',
    Weekly: '2030-01-21T05:00',
  })
})

test('folding, line ends, encodings and the time of export change nothing', async () => {
  const mesh = await testMesh()
  const text = calendar(
    event(
      'u',
      'DTSTAMP:20300101T000000Z',
      'DTSTART:20300105T100000Z',
      'SUMMARY;LANGUAGE=de-de:Café\\, Tee\\; ☕',
      'X-APPLE-STRUCTURED-LOCATION;VALUE=URI;X-TITLE="A; b: c":geo:1,2',
      'ATTENDEE;CN="Doe, Zoë";PARTSTAT=ACCEPTED:MAILTO:Zoe@Example.org',
      'ATTENDEE;CN=No;PARTSTAT=DECLINED:mailto:no@example.org',
      'BEGIN:VALARM',
      'UID:alarm',
      'SUMMARY:Alarm',
      'TRIGGER:-PT5M',
      'END:VALARM',
    ),
  )
  await mesh.take(text)
  expect(await mesh.summaries('claims')).toEqual([
    'you have event: Café, Tee; ☕',
    'Doe, Zoë attends: Café, Tee; ☕',
  ])
  const foldedMidLetter = Buffer.from(
    Buffer.from(text)
      .toString('latin1')
      .replace('\xe2\x98', '\xe2\r\n\t\x98')
      .replace('MAILTO', 'MAI\r\n LTO'),
    'latin1',
  )
  const wide = Buffer.from(`\ufeff${text}`, 'utf16le')
  for (const form of [
    foldedMidLetter,
    `\ufeff${text}`,
    wide,
    Buffer.from(wide).swap16(),
    text.replaceAll('\r', ''),
    text.replaceAll('\n', ''),
    text.replace('0101T', '0202T'),
    text.replaceAll('\r', '\r\r'),
    `${text}${'\r'.repeat(1_000_000)}`,
    text.replaceAll('\r', ' \t\r'),
  ])
    expect(await mesh.take(form, 'A.ICS')).toMatchObject({ added: [], unchanged: 1, broken: [] })
})

test('vCards from 2.1 to 4.0 read right, and meet their calendar entries', async () => {
  const mesh = await testMesh()
  const book = lines(
    ...[
      'BEGIN:VCARD',
      'VERSION:2.1',
      'N;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:M=C3=BCller;J=C3=',
      '=BCrgen;;;',
      'TEL;CELL;PREF:+49 30 1',
      'ADR;HOME;CHARSET=ISO-8859-1;QUOTED-PRINTABLE:;;Stra=DFe 1=0D=0A=',
      'Hof;K=F6ln;;;',
      'PHOTO;ENCODING=BASE64;JPEG:',
      ' /9j/4AAQ',
      'SkZJRg==',
      '',
      'END:VCARD',
    ],
    ...[
      'BEGIN:VCARD',
      'VERSION:2.1',
      'FN:Ren\xe9 \x8aik',
      'ORG;CHARSET=Windows-1252:Caf\xe9 \x80;Sales',
      'BDAY:19800229',
      'EMAIL;PREF;INTERNET:rene@example.org',
      'END:VCARD',
    ],
    ...[
      'BEGIN:VCARD',
      'VERSION:3.0',
      'PRODID:-//Apple Inc.//EN',
      'FN:Ada King',
      'item1.EMAIL;type=INTERNET;type=pref:Ada@example.org',
      'item1.X-ABLabel:_$!<Other>!$_',
      'BDAY;X-APPLE-OMIT-YEAR=1604:1604-12-10',
      'NICKNAME:Addie',
      'END:VCARD',
    ],
    ...[
      'begin:vcard',
      'VERSION:4.0',
      'UID:urn:uuid:4',
      'FN:Four',
      'TEL;VALUE=uri;TYPE="voice,home":tel:+1-555-0100',
      'BDAY:--0203',
      'end:vcard',
    ],
  )
  expect((await mesh.take(Buffer.from(book, 'latin1'), 'book.vcf')).broken).toEqual([])
  expect((await mesh.summaries('claims')).filter((text) => !text.includes('has name'))).toEqual([
    'Jürgen Müller has phone: +49 30 1',
    'Straße 1 Hof, Köln is address of: Jürgen Müller',
    'René Šik has birthday: 1980-02-29',
    'René Šik has email: rene@example.org',
    'René Šik works at: Café €, Sales',
    'Ada King has birthday: --12-10',
    'Ada King has email: Ada@example.org',
    'Four has birthday: --02-03',
    'Four has phone: +1-555-0100',
  ])
  expect((await mesh.list('evidence')).at(-1).source_anchor).toBe('urn:uuid:4')
  const due = await mesh.salience.today({ now: Date.UTC(2031, 1, 20), zone: 'UTC' })
  expect(due).toMatchObject([
    { summary: 'Wish René Šik a happy birthday', start: '2031-02-28T00:00:00.000Z' },
  ])
  await mesh.take(calendar(meeting('m', 'ada')))
  expect(await mesh.detail.get(mesh.entityId('person', 'mailto:ada@example.org'))).toMatchObject({
    name: 'Ada King',
    aliases: ['Addie', 'ada'],
  })
})

test('a broken item is named, and the rest of the folder is still ingested', async () => {
  const [mesh, dir] = [await testMesh(), scratchDir()]
  const start = 'DTSTART:20300105T100000Z'
  const broken = [
    [event('1', 'SUMMARY:No start'), /no DTSTART/],
    [event('2', 'DTSTART:20300230T100000Z'), /DTSTART is not a date/],
    [event('3', 'DTSTART;TZID=Mars/Olympus:20300105T100000'), /time zone "Mars\/Olympus"/],
    [event('4', start, 'RRULE:FREQ=DAILY;INTERVAL=999999999'), /interval of at most/],
    [event('5', start, 'RRULE:FREQ=FORTNIGHTLY'), /no FREQ/],
    [event('6', start, 'RRULE:FREQ=WEEKLY;BYDAY=XX'), /"XX" in BYDAY/],
    [event('8', start, 'RRULE:FREQ=SECONDLY;RSCALE=HEBREW;BYYEARDAY=-366'), /monthly or yearly/],
    [event('9', start, 'RRULE:FREQ=YEARLY;RSCALE=ISLAMIC-CIVIL'), /ISLAMIC-CIVIL, which is unknown/],
    [event('7', start).replace('END:VEVENT', ''), /no END/],
  ]
  mkdirSync(`${dir}/inner`)
  writeFileSync(`${dir}/a.ics`, calendar(meeting('first'), ...broken.map(([text]) => text), meeting('last')))
  writeFileSync(`${dir}/b.vcf`, `BEGIN:VCARD\nVERSION:3.0\nEND:VCARD\n${contact('ada')}`)
  writeFileSync(`${dir}/c.ics`, 'not a calendar')
  writeFileSync(`${dir}/.hidden`, 'x')
  for (const name of ['inner/photo.JPG', 'inner/notes.txt', 'inner/same.txt'])
    writeFileSync(`${dir}/${name}`, name.slice(-3))
  const result = await mesh.ingest([dir])
  expect(result.broken.map(({ problem }) => problem)).toEqual(
    [...broken.map(([, cause]) => cause), /no name/, /no calendar/].map((cause) =>
      expect.stringMatching(cause),
    ),
  )
  expect(result.broken[0].where).toMatch(/a\.ics, line 9, VEVENT "No start"$/)
  expect((await mesh.list('evidence')).map(({ source_type }) => source_type)).toEqual([
    'calendar',
    'calendar',
    'contact',
    'file',
    'photo',
  ])
})
