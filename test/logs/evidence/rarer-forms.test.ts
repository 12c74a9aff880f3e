// Rarer forms of each kind of file, and what a later file does to the items of an earlier one.
import { expect, test } from 'vitest'
import { GOOGLE_CSV, messageOf, zipOf } from '../../support/file-samples.js'
import {
  agenda,
  calendar,
  card,
  event,
  meeting,
  peopleIn,
  said,
  saved,
  testMesh,
} from '../../support/meshes.ts'

const todo = (uid, ...more) => ['BEGIN:VTODO', `UID:${uid}`, ...more, 'END:VTODO'].join('\r\n')
const find = async (mesh, kind, text) =>
  (await mesh.list(kind)).find((r) => (r.summary ?? r.name).includes(text))
const week = (mesh, zone = 'UTC') => agenda(mesh, '2027-01-10', 7, zone)

test('a hidden event stays hidden when it is renamed', async () => {
  const mesh = await testMesh()
  await mesh.take(calendar(event('e', 'DTSTART:20270111T080000Z', 'SUMMARY:Therapy')))
  await mesh.write({ type: 'hide' }, [(await find(mesh, 'episodes', 'Therapy')).id])
  expect(await week(mesh)).toEqual([])
  await mesh.take(calendar(event('e', 'SEQUENCE:1', 'DTSTART:20270111T080000Z', 'SUMMARY:Therapy (room 2)')))
  expect(await week(mesh)).toEqual([])
})

test('a rejected birthday stays rejected when the card is renamed', async () => {
  const mesh = await testMesh()
  await mesh.take(card('UID:1', 'FN:Ann Roe', 'EMAIL:a@a.org', 'BDAY:--0112'), 'c.vcf')
  await mesh.write({ type: 'reject' }, [(await find(mesh, 'claims', '--01-12')).id])
  await mesh.take(card('UID:1', 'FN:Ann King', 'EMAIL:k@a.org', 'BDAY:--0112'), 'c.vcf')
  expect(await week(mesh)).toEqual([])
})

test("Thunderbird's bare From lines part messages", async () => {
  const mesh = await testMesh()
  await mesh.take(
    ['One', 'Two', 'Three'].map((s) => `From \r\n${messageOf(s, 'x').replaceAll('\n', '\r\n')}\r\n`).join(''),
    'a.mbox',
  )
  expect(await said(mesh, 'has_mail')).toHaveLength(3)
})

test('two colleagues with one first name and one switchboard are two people', async () => {
  const mesh = await testMesh()
  await mesh.ingest([
    saved(
      'Maria Lopez.vcf',
      card('FN:Maria Lopez', 'EMAIL:lopez@firm.org', 'TEL;TYPE=WORK:+44 20 7946 0000'),
    ),
    saved('Maria Chen.vcf', card('FN:Maria Chen', 'EMAIL:chen@firm.org', 'TEL;TYPE=WORK:+44 20 7946 0000')),
  ])
  expect(await peopleIn(mesh)).toEqual(['Maria Chen', 'Maria Lopez'])
})

test('a card from another book does not put out the details of the first', async () => {
  const mesh = await testMesh()
  await mesh.take(card('FN:Ann Roe', 'EMAIL:ann@a.org', 'TEL:5550100', 'ORG:Mill'), 'google.vcf')
  await mesh.take(card('FN:Ann Roe', 'TEL:5550100'), 'sim.vcf')
  expect(await said(mesh, 'has_email')).toEqual(['ann@a.org'])
})

test('a meeting that is moved and moved back is where it was', async () => {
  const mesh = await testMesh()
  for (const [stamp, day] of [
    ['01', '11'],
    ['02', '12'],
    ['03', '11'],
  ])
    await mesh.take(
      calendar(event('e', `DTSTAMP:202701${stamp}T000000Z`, `DTSTART:202701${day}T080000Z`, 'SUMMARY:Match')),
    )
  expect(await week(mesh)).toEqual(['2027-01-11T08:00 Match'])
})

test.each(['REPLY', 'COUNTER'])("a guest's %s does not replace the meeting", async (method) => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event(
        'e',
        'SEQUENCE:0',
        'DTSTART:20270111T080000Z',
        'SUMMARY:Budget',
        'LOCATION:Room 1',
        'ATTENDEE:mailto:a@a.org',
        'ATTENDEE:mailto:b@a.org',
      ),
    ),
  )
  await mesh.take(
    calendar(
      `METHOD:${method}`,
      event(
        'e',
        'SEQUENCE:0',
        `DTSTART:2027011${method === 'REPLY' ? 1 : 4}T080000Z`,
        'SUMMARY:Declined: Budget',
        'ATTENDEE;PARTSTAT=DECLINED:mailto:a@a.org',
      ),
    ),
    'reply.ics',
  )
  expect(await week(mesh)).toEqual(['2027-01-11T08:00 Budget'])
})

test('two unlike events with one UID and different SEQUENCEs are both kept', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('t', 'SEQUENCE:0', 'DTSTART:20270111T080000Z', 'SUMMARY:Biology'),
      event('t', 'SEQUENCE:1', 'DTSTART:20270112T100000Z', 'SUMMARY:Latin'),
    ),
  )
  expect(await week(mesh)).toHaveLength(2)
})

test('events with one UID, title and start but other places are both kept', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('t', 'DTSTART:20270111T080000Z', 'SUMMARY:Lab', 'LOCATION:A'),
      event('t', 'DTSTART:20270111T080000Z', 'SUMMARY:Lab', 'LOCATION:B'),
    ),
  )
  expect(await said(mesh, 'hosts')).toHaveLength(2)
})

test('a meeting that the user organised and declined is not due, once the address is known', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event(
        'e',
        'DTSTART:20270111T080000Z',
        'SUMMARY:Sync',
        'ORGANIZER:mailto:me@a.org',
        'ATTENDEE;PARTSTAT=DECLINED:mailto:me@a.org',
        'ATTENDEE:mailto:b@a.org',
      ),
    ),
  )
  await mesh.setOwnAddress('me@a.org')
  expect(await week(mesh)).toEqual([])
})

test('me --off and a new ingest bring a colleague back', async () => {
  const mesh = await testMesh()
  const ics = calendar(
    'X-WR-CALNAME:boss@a.org',
    event(
      'e',
      'DTSTART:20270111T080000Z',
      'SUMMARY:Sync',
      'ATTENDEE;CN=Boss;PARTSTAT=ACCEPTED:mailto:boss@a.org',
    ),
  )
  await mesh.take(ics)
  await mesh.setOwnAddress('boss@a.org', false)
  await mesh.take(ics)
  expect(await peopleIn(mesh)).toEqual(['Boss'])
})

test('a moved occurrence that is later deleted is gone', async () => {
  const mesh = await testMesh()
  const master = ['DTSTART:20270104T080000Z', 'RRULE:FREQ=WEEKLY', 'SUMMARY:Physio']
  await mesh.take(
    calendar(
      event('e', ...master, 'LAST-MODIFIED:20270101T000000Z'),
      event(
        'e',
        'RECURRENCE-ID:20270111T080000Z',
        'DTSTART:20270112T080000Z',
        'SUMMARY:Physio',
        'LAST-MODIFIED:20270101T000000Z',
      ),
    ),
  )
  await mesh.take(
    calendar(event('e', ...master, 'EXDATE:20270111T080000Z', 'LAST-MODIFIED:20270105T000000Z')),
  )
  expect(await week(mesh)).toEqual([])
})

test('a moved occurrence is cancelled by a RECURRENCE-ID in another form', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('e', 'DTSTART;TZID=Europe/Berlin:20270104T090000', 'RRULE:FREQ=WEEKLY', 'SUMMARY:Physio'),
      event(
        'e',
        'SEQUENCE:1',
        'RECURRENCE-ID;TZID=Europe/Berlin:20270111T090000',
        'DTSTART:20270112T080000Z',
        'SUMMARY:Physio',
      ),
    ),
  )
  await mesh.take(calendar('METHOD:CANCEL', event('e', 'SEQUENCE:2', 'RECURRENCE-ID;VALUE=DATE:20270111')))
  expect(await week(mesh)).toEqual([])
})

test('THISANDFUTURE cancellation takes later moved occurrences too', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('e', 'DTSTART:20261228T080000Z', 'RRULE:FREQ=WEEKLY', 'SUMMARY:Physio'),
      event(
        'e',
        'SEQUENCE:1',
        'RECURRENCE-ID:20270111T080000Z',
        'DTSTART:20270112T080000Z',
        'SUMMARY:Physio',
      ),
    ),
  )
  await mesh.take(
    calendar('METHOD:CANCEL', event('e', 'SEQUENCE:2', 'RECURRENCE-ID;RANGE=THISANDFUTURE:20270104T080000Z')),
  )
  expect(await week(mesh)).toEqual([])
})

test('a cancelled repeating task takes its exceptions', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      todo('t', 'DTSTART:20270104T080000Z', 'RRULE:FREQ=WEEKLY', 'SUMMARY:Bins', 'STATUS:CANCELLED'),
      todo(
        't',
        'RECURRENCE-ID:20270111T080000Z',
        'DTSTART:20270112T080000Z',
        'DUE:20270112T080000Z',
        'SUMMARY:Bins',
      ),
    ),
  )
  expect(await week(mesh)).toEqual([])
})

test('joined invitations keep each its own definition of a zone', async () => {
  const mesh = await testMesh()
  const zone = (o) =>
    `BEGIN:VTIMEZONE\r\nTZID:Customized Time Zone\r\nBEGIN:STANDARD\r\nDTSTART:16010101T000000\r\nTZOFFSETFROM:${o}\r\nTZOFFSETTO:${o}\r\nEND:STANDARD\r\nEND:VTIMEZONE`
  await mesh.take(
    ['+0100', '-0500']
      .map((o) =>
        calendar(zone(o), event(o, 'DTSTART;TZID=Customized Time Zone:20270111T090000', `SUMMARY:${o}`)),
      )
      .join(''),
  )
  expect(await week(mesh)).toEqual(['2027-01-11T08:00 +0100', '2027-01-11T14:00 -0500'])
})

test.each([
  ['tzone://Microsoft/Utc', '12:00'],
  ['"(GMT) Greenwich Mean Time : Dublin, Edinburgh, Lisbon, London"', '11:00'],
  ['"GMT -0500 (Standard) / GMT -0400 (Daylight)"', '16:00'],
  ['(UTC-07:00) Arizona', '19:00'],
  ['W. Europe Standard Time 1', '10:00'],
  ['(UTC+01:00) Amsterdam, Berlin, Bern, Rom, Stockholm, Wien', '10:00'],
  ['"(UTC+01:00) Bruxelles, Copenhague, Madrid, Paris"', '10:00'],
  ['"(UTC+01:00) Brüssel, Kopenhagen"', '10:00'],
  ['"(UTC-05:00) Est (É.-U. et Canada)"', '16:00'],
  ['"(UTC-05:00) Hora del este (EE.UU. y Canadá)"', '16:00'],
  ['GMT+5:30', '06:30'],
  ['Mitteleuropäische Zeit', '10:00'],
  ['Central European Summer Time', '10:00'],
  ['"(UTC-06:00) Saskatchewan"', '18:00'],
  ['"(UTC+02:00) Helsinki, Kyiv, Riga"', '09:00'],
  ['"(UTC) Coordinated Universal Time"', '12:00'],
  ['US-Eastern', '16:00'],
  ['Pacific Daylight Time', '19:00'],
  ['"(UTC+00:00) Monrovia, Reykjavik"', '12:00'],
  ['"(GMT-04:00) Eastern Daylight Time"', '16:00'],
  ['Greenwich Mean Time', '12:00'],
  ['"(UTC+12:00) Auckland, Wellington"', '00:00'],
  ['Etc/UTC', '12:00'],
  ['Western European Time', '11:00'],
  ['Romance Daylight Time', '10:00'],
  ['GMT Daylight Time', '11:00'],
  ['GMT Standard Time 1', '11:00'],
])('the zone %s', async (id, time) => {
  const mesh = await testMesh()
  await mesh.take(calendar(event('e', `DTSTART;TZID=${id}:20270714T120000`, 'SUMMARY:x')))
  expect(await agenda(mesh, '2027-07-13', 3)).toEqual([`2027-07-14T${time} x`])
})

test("Thunderbird's CSV keeps its birthday and its address", async () => {
  const mesh = await testMesh()
  await mesh.take(
    'First Name,Last Name,Display Name,Primary Email,Mobile Number,Home Address,Home City,Home ZipCode,Birth Year,Birth Month,Birth Day\nAnn,Roe,Ann Roe,a@a.org,5550100,4 Row,Ludlow,SY8,1975,8,9\n',
    'c.csv',
  )
  expect([await said(mesh, 'has_birthday'), (await mesh.summaries('entities')).join()]).toEqual([
    ['1975-08-09'],
    expect.stringContaining('4 Row'),
  ])
})

test('a table of payments is only stored', async () => {
  const mesh = await testMesh()
  const got = await mesh.take(
    'Order,Name,Email,Total\n1,Blue mug,ann@a.org,4\n2,Red mug,ann@a.org,5\n',
    'orders.csv',
  )
  expect(got.stored).toEqual({ '.csv': 1 })
})

test("Outlook's Exchange address is no email address", async () => {
  const mesh = await testMesh()
  await mesh.take(
    'First Name,Last Name,E-mail Address,E-mail Type,E-mail Display Name\nAnn,Roe,/o=ExchangeLabs/ou=Exchange Administrative Group/cn=Recipients/cn=ann,EX,Ann Roe (ann@a.org)\n',
    'c.csv',
  )
  expect(await said(mesh, 'has_email')).toEqual(['ann@a.org'])
})

test("a broken zip in a Takeout's Drive costs only itself", async () => {
  const mesh = await testMesh()
  const got = await mesh.take(
    zipOf([
      ['Takeout/Calendar/a.ics', calendar(meeting('m'))],
      ['Takeout/Drive/old.zip', ''],
    ]),
    'takeout.zip',
  )
  expect([got.understood.events, got.broken]).toEqual([
    1,
    [expect.objectContaining({ where: expect.stringContaining('old.zip') })],
  ])
})

test('a Takeout with its contacts twice is idempotent and loses nothing', async () => {
  const mesh = await testMesh()
  const path = saved(
    't.zip',
    zipOf([
      ['All Contacts.csv', GOOGLE_CSV],
      ['My Contacts.vcf', card('FN:Zoë Roe', 'EMAIL:zoe@example.org', 'BDAY:1975-08-09')],
    ]),
  )
  await mesh.ingest([path])
  expect((await mesh.ingest([path])).added).toEqual([])
})

test('old overdue tasks do not push out a meeting today', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      ...Array.from({ length: 20 }, (_, i) => todo(`t${i}`, 'DUE:20190101T000000Z', `SUMMARY:Old ${i}`)),
      event('e', 'DTSTART:20270110T150000Z', 'SUMMARY:Dentist'),
    ),
  )
  expect(
    (await mesh.salience.today({ now: Date.parse('2027-01-10'), zone: 'UTC' })).map((e) => e.summary),
  ).toContain('Dentist')
})

test('two events with one title and time at two places both show', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('a', 'DTSTART:20270111T180000Z', 'SUMMARY:Parents evening', 'LOCATION:Oak School'),
      event('b', 'DTSTART:20270111T180000Z', 'SUMMARY:Parents evening', 'LOCATION:Elm School'),
    ),
  )
  expect(
    (await mesh.salience.today({ now: Date.parse('2027-01-10'), zone: 'UTC' }))
      .flatMap((e) => e.places)
      .sort(),
  ).toEqual(['Elm School', 'Oak School'])
})

test('context gives the next date of a second rule', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event(
        'a',
        'DTSTART:20260105T180000Z',
        'RRULE:FREQ=WEEKLY;COUNT=2',
        'RRULE:FREQ=YEARLY;BYMONTH=6;BYMONTHDAY=1',
        'SUMMARY:Chess',
      ),
    ),
  )
  expect(
    (await mesh.inference.context({ query: 'chess', now: Date.parse('2027-01-10'), zone: 'UTC' })).text,
  ).toContain('2027-06-01')
})

test('a service and a passcode are no place', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('a', 'DTSTART:20270111T180000Z', 'SUMMARY:x', 'LOCATION:Microsoft Teams-Besprechung'),
      event('b', 'DTSTART:20270111T180000Z', 'SUMMARY:y', 'LOCATION:Réunion Microsoft Teams'),
      event(
        'c',
        'DTSTART:20270111T180000Z',
        'SUMMARY:z',
        'LOCATION:Zoom: https://zoom.us/j/1?pwd=a Passcode: 991122',
      ),
    ),
  )
  expect(await mesh.summaries('entities')).toEqual([])
})

test('a shared address and an edited card keep the couple apart', async () => {
  const mesh = await testMesh()
  await mesh.take(
    card('FN:Orla Finch', 'EMAIL:home@a.org', 'EMAIL:orla@a.org') +
      card('FN:Desmond Finch', 'EMAIL:des@a.org', 'EMAIL:home@a.org'),
    'contacts.vcf',
  )
  await mesh.take(
    card('FN:Desmond Finch', 'EMAIL:home@a.org', 'EMAIL:des@a.org', 'TEL:1234') +
      card('FN:Orla Finch', 'EMAIL:orla@a.org', 'EMAIL:home@a.org', 'TEL:12'),
    'contacts.vcf',
  )
  expect(await peopleIn(mesh)).toEqual(['Desmond Finch', 'Orla Finch'])
})

test('a company whose name was split into N is no person', async () => {
  const mesh = await testMesh()
  await mesh.take(
    card('FN:Mill Ltd', 'N:Mill Ltd;;;;', 'ORG:Mill Ltd') +
      card('FN:Corner Shop', 'N:Shop;Corner;;;', 'ORG:Corner Shop'),
    'contacts.vcf',
  )
  expect(await peopleIn(mesh)).toEqual([])
})

test('forgetting one card does not keep out a namesake', async () => {
  const mesh = await testMesh()
  await mesh.take(card('FN:John Smith', 'EMAIL:ex@a.org', 'TEL:5550100'), 'contacts.vcf')
  await mesh.forget((await mesh.list('evidence'))[0].id)
  await mesh.take(card('FN:John Smith', 'EMAIL:plumber@b.org', 'TEL:7770123'), 'contacts.vcf')
  expect(await said(mesh, 'has_email')).toEqual(['plumber@b.org'])
})

test('a hidden task stays hidden when it is put off', async () => {
  const mesh = await testMesh()
  await mesh.take(calendar(todo('t', 'DUE:20270112T080000Z', 'SUMMARY:Tax')))
  await mesh.write({ type: 'hide' }, [(await find(mesh, 'actions', 'Tax')).id])
  expect(await week(mesh)).toEqual([])
  await mesh.take(calendar(todo('t', 'SEQUENCE:1', 'DUE:20270113T080000Z', 'SUMMARY:Tax')))
  expect(await week(mesh)).toEqual([])
})

test("the user's merge holds when a card gains a new first address", async () => {
  const mesh = await testMesh()
  await mesh.take(
    card('UID:1', 'FN:Bob Roe', 'EMAIL:bob@a.org') + card('UID:2', 'FN:Robert Roe', 'EMAIL:rr@b.org'),
    'c.vcf',
  )
  await mesh.merge((await find(mesh, 'entities', 'Bob')).id, (await find(mesh, 'entities', 'Robert')).id)
  await mesh.take(card('UID:1', 'FN:Bob Roe', 'EMAIL:new@a.org', 'EMAIL:bob@a.org'), 'c.vcf')
  expect(await peopleIn(mesh)).toHaveLength(1)
})

test('an all-day series ends on its UNTIL in the last minute of a UTC day', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event('e', 'DTSTART;VALUE=DATE:20270105', 'RRULE:FREQ=DAILY;UNTIL=20270109T235900Z', 'SUMMARY:Camp'),
    ),
  )
  expect(await week(mesh)).toEqual([])
})

test('an exception moves an RDATE period', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      event(
        'e',
        'DTSTART:20270101T100000Z',
        'DTEND:20270101T110000Z',
        'RDATE;VALUE=PERIOD:20270112T100000Z/PT6H',
        'SUMMARY:Fair',
      ),
      event('e', 'RECURRENCE-ID:20270112T100000Z', 'DTSTART:20270113T100000Z', 'SUMMARY:Fair moved'),
    ),
  )
  expect(await week(mesh)).toEqual(['2027-01-13T10:00 Fair moved'])
})
