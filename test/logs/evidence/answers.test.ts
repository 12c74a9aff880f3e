// What `today` and `context` say.
import { expect, test } from 'vitest'
import { agenda, all, calendar, card, event, meeting, testMesh } from '../../support/meshes.ts'
import { joindag } from '../../support/processes.ts'

const MONDAY = Date.parse('2027-01-04')
const REVIEW = event(
  'r',
  'DTSTART:20270107T100000Z',
  'DURATION:PT1H',
  'SUMMARY:Review',
  'LOCATION:Room 4',
  'ATTENDEE:mailto:ada@example.org',
  'DESCRIPTION:Leave early for the\r\n  dentist\\, at noon.',
)
const ADA = card('FN:Ada King', 'EMAIL:ada@example.org', 'BDAY:--0116', 'ADR:;;4 Row;Ludlow;;;')

test('today is an agenda with people and places, in which an event comes once', async () => {
  const mesh = await testMesh()
  await mesh.take(
    calendar(
      REVIEW,
      REVIEW.replace('UID:r', 'UID:copy'),
      event('t', 'DTSTART;VALUE=DATE:20270108', 'DTEND;VALUE=DATE:20270111', 'SUMMARY:Trip'),
    ),
  )
  await mesh.take(ADA, 'a.vcf')
  await mesh.close()
  const { stdout } = await joindag([
    'evidence',
    'today',
    '--now',
    '2027-01-04T00:00:00Z',
    '--zone',
    'Europe/Rome',
    '--data-dir',
    mesh.dir,
  ])
  expect(
    stdout
      .trim()
      .split('\n')
      .slice(1)
      .map((line) => line.split(/ {2,}/).slice(0, -1)),
  ).toEqual([
    ['Thu', '2027-01-07', '11:00-12:00', 'Review', 'Ada King', 'Room 4'],
    ['Fri', '2027-01-08', 'all day, to 2027-01-10', 'Trip'],
    ['Sat', '2027-01-16', 'all day', 'Wish Ada King a happy birthday'],
  ])
})

test("Thursday's bare meeting, ingested long ago, ranks above a close friend's birthday next week", async () => {
  let now = MONDAY - 90 * 86_400_000
  const mesh = await testMesh({ now: () => now })
  await mesh.take(
    calendar(
      event('b', 'DTSTART:20270107T100000Z', 'SUMMARY:Bare'),
      ...Array.from({ length: 40 }, (_, i) => meeting(i)),
    ),
  )
  now = MONDAY
  await mesh.take(ADA, 'a.vcf')
  expect((await mesh.salience.today({ now, zone: 'UTC' })).map(({ summary }) => summary)).toEqual([
    'Bare',
    'Wish Ada King a happy birthday',
  ])
})

test('hiding an event hides its other schedules and its copy in another calendar', async () => {
  const mesh = await testMesh()
  const twice = (uid) =>
    event(uid, 'DTSTART:20270104T090000Z', 'RRULE:FREQ=WEEKLY', 'RRULE:FREQ=WEEKLY;BYDAY=FR', 'SUMMARY:Club')
  await mesh.take(calendar(twice('a'), twice('b')))
  const [only, ...rest] = await mesh.salience.today({ now: MONDAY })
  expect(rest).toEqual([])
  await mesh.write({ type: 'hide' }, [only.id])
  expect(await agenda(mesh, '2027-01-04', 14)).toEqual([])
})

test('context gives dated, distinct lines, and a snapshot of it keeps descriptions out of the log', async () => {
  const first = await testMesh()
  const visit = (uid, start) => event(uid, start, 'SUMMARY:Dentist')
  await first.take(
    calendar(
      REVIEW,
      visit('a', 'DTSTART:20260302T090000Z'),
      visit('b', 'DTSTART;VALUE=DATE:20270601'),
      visit('copy', 'DTSTART;VALUE=DATE:20270601'),
      meeting('other'),
    ),
  )
  await first.close()
  const { stdout } = await joindag([
    'evidence',
    'context',
    'dentist',
    '--snapshot',
    '--now',
    '2027-01-04T00:00:00Z',
    '--zone',
    'America/Denver',
    '--data-dir',
    first.dir,
  ])
  expect(stdout.trim().split('\n')).toEqual([
    '- [event, 2027-06-01] Dentist',
    '- [event, 2026-03-02 02:00] Dentist',
    '- [event, 2027-01-07 03:00] Review; with ada@example.org; at Room 4; it says "Leave early for the dentist, at noon."',
  ])
  const mesh = await testMesh({}, first.dir)
  expect(await mesh.list('snapshots')).toMatchObject([{ text: expect.stringContaining('Review') }])
  expect(Buffer.concat(await all(mesh.ops())).includes('noon')).toBe(false)
})
