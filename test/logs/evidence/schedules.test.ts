// The other forms in which exporters write what `exports/` has one example of.
import { expect, test } from 'vitest'
import { agenda, calendar, event, peopleIn, testMesh } from '../../support/meshes.ts'

const task = (uid, ...more) => event(uid, ...more).replaceAll('VEVENT', 'VTODO')
const ROME = 'TZID=Europe/Rome'

async function meshOf(...files) {
  const mesh = await testMesh()
  for (const file of files) expect((await mesh.take(file)).broken).toEqual([])
  return mesh
}

test.each([
  [`DTSTART;${ROME}:20270104T090000`, 'RECURRENCE-ID:20270111T080000Z'],
  [`DTSTART;${ROME}:20270104T090000`, 'RECURRENCE-ID:20270111T090000'],
  [`DTSTART;${ROME}:20270104T090000`, 'RECURRENCE-ID;TZID=Pacific/Honolulu:20270110T220000'],
  [`DTSTART;${ROME}:20270104T090000`, `RECURRENCE-ID;${ROME}:20270111T000000`],
  ['DTSTART;TZID=America/Denver:20270104T200000', 'RECURRENCE-ID;VALUE=DATE:20270111'],
  ['DTSTART;TZID=America/Denver:20270104T170000', 'RECURRENCE-ID:20270112T000000Z'],
  ['DTSTART:20270104T090000', `RECURRENCE-ID;${ROME}:20270111T090000`],
  ['DTSTART;VALUE=DATE:20270104', 'RECURRENCE-ID:20270110T230000Z'],
  ['DTSTART;VALUE=DATE:20270104', 'RECURRENCE-ID:20270110T110000Z'],
  ['DTSTART;VALUE=DATE:20270104', 'RECURRENCE-ID:20270111T080000Z'],
  ['DTSTART;VALUE=DATE:20270104', 'RECURRENCE-ID:20270111T150000'],
])('a series from %s loses the occurrence of %s', async (start, id) => {
  const mesh = await meshOf(
    calendar(
      event('s', id, 'DTSTART:20270113T120000Z', 'SUMMARY:Moved'),
      event('s', start, 'RRULE:FREQ=WEEKLY', 'SUMMARY:Weekly'),
    ),
  )
  expect(await agenda(mesh, '2027-01-09', 6)).toEqual(['2027-01-13T12:00 Moved'])
  expect(await agenda(mesh, '2027-01-16', 6)).toEqual([expect.stringContaining('Weekly')])
})

test('each THISANDFUTURE holds until the next, across summer time, and a single exception beats it', async () => {
  const at = (name, time, more = '') => `${name};${more}${ROME}:2027${time}00`
  const onward = (time) => at('RECURRENCE-ID', time, 'RANGE=THISANDFUTURE;')
  const mesh = await meshOf(
    calendar(
      event('s', at('DTSTART', '0301T0900'), 'RRULE:FREQ=WEEKLY;COUNT=10', 'SUMMARY:First'),
      event('s', onward('0315T0900'), at('DTSTART', '0318T1100'), 'SUMMARY:Second'),
      event('s', at('RECURRENCE-ID', '0405T0900'), at('DTSTART', '0406T0700'), 'SUMMARY:Once'),
      event('s', onward('0419T0900'), 'STATUS:CANCELLED'),
    ),
  )
  const weeks = await Promise.all(
    ['03-08', '03-15', '03-29', '04-05', '04-12', '04-19', '04-26'].map((day) =>
      agenda(mesh, `2027-${day}`, 7),
    ),
  )
  expect(weeks).toEqual([
    ['2027-03-08T08:00 First'],
    ['2027-03-18T10:00 Second'],
    ['2027-04-01T09:00 Second'],
    ['2027-04-06T05:00 Once'],
    ['2027-04-15T09:00 Second'],
    [],
    [],
  ])
})

test('a cancellation needs no DTSTART, takes a series with its exceptions, and may come first', async () => {
  const invitation = calendar(
    'METHOD:REQUEST',
    event('s', 'DTSTART:20270104T090000Z', 'RRULE:FREQ=WEEKLY', 'LAST-MODIFIED:20261201T000000Z'),
    event('s', 'RECURRENCE-ID:20270111T090000Z', 'DTSTART:20270112T090000Z'),
  )
  for (const cancel of [
    calendar('method:cancel', event('s')),
    calendar(event('s', 'STATUS:CANCELLED', 'SEQUENCE:1')),
  ])
    for (const files of [
      [invitation, cancel, invitation],
      [cancel, invitation],
    ])
      expect(await agenda(await meshOf(...files), '2027-01-01', 30)).toEqual([])
  const one = calendar('METHOD:CANCEL', event('s', 'RECURRENCE-ID:20270104T090000Z'))
  expect(await agenda(await meshOf(invitation + one), '2027-01-01', 14)).toEqual([
    '2027-01-12T09:00 (no title)',
  ])
})

test('a task is done by any of its marks, and its rule counts from its start', async () => {
  const done = ['STATUS:completed', 'COMPLETED:20270102T000000Z', 'PERCENT-COMPLETE:100', 'STATUS:CANCELLED']
  const mesh = await meshOf(
    calendar(
      ...done.map((mark, i) => task(i, 'DUE:20270105T090000Z', mark)),
      task(
        'r',
        'SUMMARY:Bins',
        'DTSTART;VALUE=DATE:20270104',
        'DUE;VALUE=DATE:20270106',
        'RRULE:FREQ=WEEKLY;BYDAY=MO',
      ),
      task('r', 'RECURRENCE-ID;VALUE=DATE:20270104', 'PERCENT-COMPLETE:100'),
    ),
  )
  expect(await agenda(mesh, '2027-01-01', 20)).toEqual(['2027-01-13T00:00 Bins'])
})

test('lessons that share a UID stay apart in a later export, and versions of one event do not', async () => {
  const lesson = (day, ...more) => event('x', `DTSTART:202701${day}T080000Z`, 'SUMMARY:Latin', ...more)
  const mesh = await meshOf(
    calendar(lesson(11), lesson(12), lesson(12)),
    calendar(lesson(12, 'LOCATION:Hall')),
  )
  expect(await mesh.summaries('evidence')).toHaveLength(2)
  expect(await agenda(await meshOf(calendar(lesson(12, 'SEQUENCE:1'), lesson(11))), '2027-01-10', 7)).toEqual(
    ['2027-01-12T08:00 Latin'],
  )
})

test.each([
  ['RRULE:FREQ=WEEKLY;COUNT=-1', '07-12T09'],
  ['RRULE:freq=weekly;count=0;interval=0;until=;', '07-12T09'],
  ['RRULE:FREQ=WEEKLY;BYDAY=MO, WE;X-EVOLUTION-ENDDATE=20280101', '07-07T09'],
  ['RRULE:FREQ=WEEKLY\r\nEXDATE:\r\nRDATE:\r\nEXDATE:20270712T090000Z, 20270719T090000Z,', '07-26T09'],
  ['RRULE:FREQ=DAILY\r\nEXRULE:FREQ=WEEKLY;BYDAY=TU,WE', '07-08T09'],
  ['RRULE:FREQ=DAILY;BYHOUR=9,15\r\nEXDATE;VALUE=DATE:20270706', '07-07T09'],
  ['RRULE:FREQ=YEARLY;BYWEEKNO=30', '07-26T09'],
  ['RRULE:FREQ=SECONDLY', '07-06T00'],
  ['RRULE:RSCALE=HEBREW;FREQ=MONTHLY;BYMONTHDAY=1', '07-06T09'],
  ['RDATE;VALUE=PERIOD:20270720T100000Z/PT2H,20270710T110000Z/PT3H', '07-10T11'],
  ['RDATE;VALUE=DATE:20270710', '07-10T09'],
])('%s next falls on %s', async (lines, next) => {
  const mesh = await meshOf(calendar(event('s', 'DTSTART:20270705T090000Z', lines, 'SUMMARY:It')))
  expect(await agenda(mesh, '2027-07-06', 60)).toEqual([`2027-${next}:00 It`])
})

test('a zone may be a label or an offset', async () => {
  const zones = {
    '"(GMT+01:00) Amsterdam, Berlin, Bern, Rome, Stockholm, Vienna"': '10:00',
    '(GMT+01.00) Sarajevo/Warsaw/Zagreb': '10:00',
    '(UTC-05:00) Eastern Time (US & Canada)': '16:00',
    '"(UTC) Dublin, Edinburgh, Lisbon, London"': '11:00',
    '"(UTC-07:00) Arizona"': '19:00',
    '"(UTC-06:00) Central America"': '18:00',
    'Pacific Time (US & Canada)': '19:00',
    'Eastern Daylight Time': '16:00',
    'GMT+05:30': '06:30',
    '"UTC-3"': '15:00',
    '+0200': '10:00',
  }
  const mesh = await meshOf(
    calendar(...Object.keys(zones).map((id, i) => event(i, `DTSTART;TZID=${id}:20270714T120000`))),
  )
  expect((await mesh.list('evidence')).map(({ metadata }) => metadata.start.slice(11, 16))).toEqual(
    Object.values(zones),
  )
})

test.each([
  ['W. Europe Standard Time', '20270318T230000Z'],
  ['W. Europe Standard Time', '20270319T000000Z'],
  ['Pacific Standard Time', '20270319T000000Z'],
  ['Pacific Standard Time', '20270319T070000Z'],
  ['New Zealand Standard Time', '20270318T110000Z'],
])("Outlook's all-day series in %s until %s ends on its date for every reader", async (id, until) => {
  const times = [`DTSTART;TZID=${id}:20270305T000000`, `DTEND;TZID=${id}:20270306T000000`]
  const mesh = await meshOf(
    calendar(
      event(
        's',
        ...times,
        `RRULE:FREQ=DAILY;UNTIL=${until}`,
        'X-MICROSOFT-CDO-ALLDAYEVENT:TRUE',
        'SUMMARY:Off',
      ),
    ),
  )
  expect(await agenda(mesh, '2027-03-19T00:00+09:00', 9, 'Asia/Tokyo')).toEqual(['2027-03-18T15:00 Off'])
  expect(await agenda(mesh, '2027-03-20T00:00-10:00', 9, 'Pacific/Honolulu')).toEqual([])
})

test("the mesh learns the user's addresses before or after a meeting, and the user's word beats a file's", async () => {
  const pitch = event(
    'p',
    'DTSTART:20270112T140000Z',
    'SUMMARY:Pitch',
    'ATTENDEE;PARTSTAT=DECLINED:mailto:Me@example.org',
    'ORGANIZER:mailto:c_1@group.calendar.google.com',
  )
  const named = calendar(
    'X-WR-CALNAME:me@example.org',
    event('old', 'DTSTART:20200101T000000Z', 'ATTENDEE:mailto:me@example.org'),
  )
  const mesh = await meshOf(calendar(pitch))
  expect(await agenda(mesh, '2027-01-11', 3)).toHaveLength(1)
  expect((await mesh.take(named)).learned).toEqual(['me@example.org'])
  expect([await agenda(mesh, '2027-01-11', 3), await peopleIn(mesh)]).toEqual([[], []])
  await mesh.setOwnAddress('ME@example.org', false)
  expect((await mesh.take(named)).learned).toEqual([])
  expect(await agenda(mesh, '2027-01-11', 3)).toHaveLength(1)
  await mesh.setOwnAddress('me@example.org')
  expect([await mesh.ownAddresses(), await agenda(mesh, '2027-01-11', 3)]).toEqual([['me@example.org'], []])
})

test("a meeting's link is no place, and its password stays out of the log", async () => {
  const locations = {
    'https://us02web.zoom.us/j/1?pwd=secret': [[], 'us02web.zoom.us'],
    'Room 4\\; https://meet.google.com/secret': [['Room 4'], 'meet.google.com'],
    'Room 5 (zoom.us/j/secret)': [['Room 5'], 'zoom.us'],
    'Microsoft Teams Meeting': [[], 'Microsoft Teams Meeting'],
    'Zoom Café\\, Leeds': [['Zoom Café, Leeds'], undefined],
  }
  const mesh = await meshOf(
    calendar(
      ...Object.keys(locations).map((text, i) => event(i, `DTSTART:2027011${i}T100000Z`, `LOCATION:${text}`)),
    ),
  )
  const due = await mesh.salience.today({ now: Date.parse('2027-01-09') })
  expect(
    due.toSorted((a, b) => a.start.localeCompare(b.start)).map(({ places, online }) => [places, online]),
  ).toEqual(Object.values(locations))
  for await (const op of mesh.ops()) expect(Buffer.from(op).includes('secret')).toBe(false)
})

test("a day of a year's last week counts for that year, even in January", async () => {
  const rule = 'RRULE:FREQ=YEARLY;INTERVAL=2;WKST=FR;BYWEEKNO=-1;BYDAY=TU'
  const mesh = await meshOf(calendar(event('s', 'DTSTART:19991228T000000Z', rule, 'SUMMARY:It')))
  expect(await agenda(mesh, '2001-12-01', 60)).toEqual(['2002-01-01T00:00 It'])
})
