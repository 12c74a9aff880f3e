// One small file for each way in which real exports have been misread, with the right value.
import { expect, test } from 'vitest'
import { agenda, exported, peopleIn, said, testMesh } from '../../support/meshes.ts'
import { joindag } from '../../support/processes.ts'

const due =
  (date, days, zone = 'UTC') =>
  (mesh) =>
    agenda(mesh, date, days, zone)
const starts = async (mesh) => (await mesh.list('evidence')).map(({ metadata }) => metadata.start)
const ranked = (mesh, date, days) => mesh.salience.today({ now: Date.parse(date), days, zone: 'UTC' })

test.each([
  [
    'an exception that carries its series’ rule is one occurrence',
    'exception-repeats.ics',
    due('2027-01-18', 7),
    ['2027-01-19T18:00 Choir'],
  ],
  [
    'a RECURRENCE-ID may be a date',
    'exception-unmatched.ics',
    due('2027-01-10', 5),
    ['2027-01-12T08:00 Physio (moved)'],
  ],
  [
    'THISANDFUTURE moves the later occurrences',
    'this-and-future.ics',
    due('2027-01-25', 6),
    ['2027-01-27T17:00 Maths tutor'],
  ],
  [
    'different events with one UID are all kept',
    'same-uid.ics',
    due('2027-01-10', 7),
    ['2027-01-11T08:00 Biology', '2027-01-12T10:00 Latin', '2027-01-13T13:00 Drawing'],
  ],
  ['a meeting that the owner declined is not due', 'declined-by-me.ics', due('2027-01-11', 3), []],
  ['METHOD:CANCEL cancels', 'cancel-ignored.ics', due('2027-01-14', 3), []],
  [
    'a finished occurrence of a task is not due',
    'done-task-due.ics',
    due('2027-01-13', 7),
    ['2027-01-18T09:00 Water the ferns'],
  ],
  [
    'BYWEEKNO falls once a year',
    'yearly-rule-weekly.ics',
    due('2027-03-02', 400),
    ['2028-02-21T00:00 Winter sports week starts'],
  ],
  [
    'a month’s last day stays in its month',
    'month-end-spills.ics',
    due('2027-06-20', 20),
    ['2027-06-30T00:00 Quarter ends'],
  ],
  ['a second RRULE counts', 'rule-part-lost.ics', due('2027-01-10', 10), ['2027-01-16T18:00 Chess club']],
  [
    'an RDATE period has its own end',
    'rdate-period.ics',
    async (mesh) => (await ranked(mesh, '2027-01-20', 7)).map(({ start, end }) => `${start}/${end}`),
    ['2027-01-23T10:00:00.000Z/2027-01-23T16:00:00.000Z'],
  ],
  [
    'X-WR-TIMEZONE is the zone of times that name none',
    'calendar-zone-ignored.ics',
    due('2027-05-14', 4, 'America/Chicago'),
    ['2027-05-15T18:00 Cup final stream'],
  ],
  [
    'Outlook’s all-day event keeps its date in another zone',
    'all-day-wrong-day.ics',
    async (mesh) => {
      await mesh.close()
      const { stdout } = await joindag([
        'evidence',
        'today',
        '--now',
        '2027-03-08T00:00:00Z',
        '--zone',
        'Europe/London',
        '--data-dir',
        mesh.dir,
      ])
      return stdout
        .trim()
        .split('\n')
        .slice(1)
        .map((line) => line.split(/\s+/)[1])
    },
    ['2027-03-12'],
  ],
  [
    'a broken field that is never read costs nothing',
    'apple-location-newline.ics',
    starts,
    ['2027-01-14T09:30:00Z'],
  ],
  ['a TZID may be a label from a menu', 'zone-label.ics', starts, ['2027-07-14T15:00:00Z']],
  ['an empty rule costs nothing', 'sloppy-rule.ics', starts, ['2027-02-20']],
  [
    'two names with one address are two people',
    'shared-email.vcf',
    peopleIn,
    ['Desmond Finch', 'Orla Finch'],
  ],
  [
    'each of a card’s addresses is its person’s',
    'second-email.vcf second-email.then.ics',
    peopleIn,
    ['Yusuf Lindqvist'],
  ],
  [
    'an edited card with no UID replaces its older self',
    're-export-no-uid.vcf re-export-no-uid.then.vcf',
    async (mesh) => [...(await agenda(mesh, '2027-01-15', 7)), ...(await said(mesh, 'has_phone'))],
    ['2027-01-20T00:00 Wish Noor Haldane a happy birthday', '555-0102', '555-0166'],
  ],
  ['a group is no person', 'not-a-person.vcf', peopleIn, ['Ines Roe']],
  [
    'a birthday may have a group prefix',
    'birthday-misread.vcf',
    (mesh) => said(mesh, 'has_birthday'),
    ['1975-08-09'],
  ],
  [
    'a cut letter does not garble the rest',
    'one-bad-byte.vcf',
    (mesh) => said(mesh, 'has_name'),
    ['Дарья Ветров'],
  ],
  [
    'COUNT counts what the BY rules leave',
    'count-one-short.ics',
    due('2027-03-10', 14),
    ['2027-03-17T17:00 Parents council'],
  ],
  [
    'context gives an event’s date',
    'context-dates.ics',
    async (mesh) =>
      (await mesh.inference.context({ query: 'optician', now: Date.parse('2027-01-04'), zone: 'UTC' })).text,
    '- [event, 2027-02-18 10:15] Optician\n',
  ],
  [
    'a second source corroborates, however many came first',
    'corroboration-lost.ics corroboration-lost.then.vcf',
    async (mesh) => (await ranked(mesh, '2027-01-08', 5)).map(({ parts }) => parts.corroboration),
    [1],
  ],
])('%s', async (_, names, ask, right) => {
  const mesh = await testMesh()
  const paths = names.split(' ').map(exported)
  expect((await mesh.ingest(paths)).broken).toEqual([])
  expect(await mesh.ingest(paths)).toMatchObject({ added: [], derived: 0 })
  expect(await ask(mesh)).toEqual(right)
})
