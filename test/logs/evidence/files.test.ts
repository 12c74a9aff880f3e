// What people have beside .ics and .vcf: archives, tables of contacts, mail and photos.
import { randomBytes } from 'node:crypto'
import { expect, test } from 'vitest'
import { messagesIn } from '../../../src/logs/evidence/formats/mail.ts'
import { GOOGLE_CSV, mailboxOf, messageOf, OUTLOOK_CSV, photoOf, zipOf } from '../../support/file-samples.js'
import {
  all,
  calendar,
  contact,
  isOnDisk,
  meeting,
  peopleIn,
  said,
  saved,
  testMesh,
} from '../../support/meshes.ts'
import { joindag } from '../../support/processes.ts'
import { scratchDir } from '../../support/scratch.ts'

const CALENDAR = calendar(meeting('a'))

test.each([
  ['Google', GOOGLE_CSV, '--12-10'],
  ['Google, in UTF-16', Buffer.from(`\ufeff${GOOGLE_CSV}`, 'utf16le'), '--12-10'],
  [
    'Google, through a spreadsheet',
    `My contacts\n\n${GOOGLE_CSV.replace('1975-08-09', '27615').replace('--12-10', '10-Dec').replace('E-mail 1 - Value', 'E_MAIL_1_VALUE')}`,
    '--12-10',
  ],
  ['Outlook', Buffer.from(OUTLOOK_CSV, 'latin1'), '1980-12-25'],
  [
    'Outlook, day first',
    OUTLOOK_CSV.replaceAll('","', '";"').replace('8/9/', '9/8/').replace('12/25', '25/12'),
    '1980-12-25',
  ],
])('contacts as CSV from %s', async (_, text, birthday) => {
  const mesh = await testMesh()
  expect(await mesh.take(text, 'contacts.CSV')).toMatchObject({
    understood: { contacts: 3 },
    guessed: [],
    broken: [],
  })
  expect(await peopleIn(mesh)).toEqual(['Ada B. King', 'Zoë Roe'])
  expect(await said(mesh, 'has_birthday')).toEqual(['1975-08-09', birthday])
  expect(await said(mesh, 'has_email')).toEqual(['zoe@example.org', 'zr@example.net'])
  expect(await said(mesh, 'has_phone')).toEqual(['+44 20 7946 0000', '555-0100', '555-0199'])
  expect(await mesh.summaries('claims')).toEqual(
    expect.arrayContaining(['4 Row, Ludlow is address of: Zoë Roe', 'Zoë Roe works at: Mill & Co']),
  )
})

test('a date that could be read two ways is named, and writing it out corrects it', async () => {
  const [mesh, text] = [await testMesh(), OUTLOOK_CSV.replace('12/25', '1/1')]
  expect((await mesh.take(text, 'a.csv')).guessed).toMatchObject([
    { problem: expect.stringContaining('8/9/1975') },
  ])
  expect(await mesh.take(text.replace('8/9/1975', '1975-09-08'), 'a.csv')).toMatchObject({
    updated: 1,
    guessed: [],
  })
  expect(await said(mesh, 'has_birthday')).toEqual(['1980-01-01', '1975-09-08'])
})

test('a mailbox is split at its From lines alone, wherever its chunks end', async () => {
  const messages = [
    messageOf('One', 'From here on\n\nFrom me to you'),
    messageOf('Two', '>From a Mon Jan 4 08:30:00 2027'),
  ]
  const bytes = Buffer.from(mailboxOf(...messages))
  for (const size of [1, 7, 1000]) {
    const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
      bytes.subarray(i * size, (i + 1) * size),
    )
    expect((await all(messagesIn(chunks))).map(String)).toEqual([
      messages[0],
      messages[1].replace('>From', 'From'),
    ])
  }
})

test('mail gives its people and its date, and its text is searched but never logged', async () => {
  const mesh = await testMesh()
  const body = Buffer.from('See the orthodontist on Friday.').toString('base64')
  const first = (labels) =>
    messageOf(
      'Teeth',
      body,
      `X-Gmail-Labels: ${labels}`,
      'Delivered-To: me@example.org',
      'Content-Transfer-Encoding: base64',
    )
  expect(await mesh.take(mailboxOf(first('Unread'), messageOf('Two', '')), 'All.mbox')).toMatchObject({
    understood: { messages: 2 },
    learned: ['me@example.org'],
  })
  expect(await mesh.take(mailboxOf(first('Archived')), 'All.mbox')).toMatchObject({ added: [] })
  expect(await mesh.take(messageOf('Two', ''), 'two.eml')).toMatchObject({ added: [] })
  expect(await mesh.take('Not mail.', 'note.eml')).toMatchObject({ stored: { '.eml': 1 } })
  expect((await mesh.inference.context({ query: 'orthodontist', zone: 'UTC' })).text).toBe(
    '- [Hint, 2027-01-04 08:30] you have mail: Teeth; with Zoë Roe, ada@example.org; it says "See the orthodontist on Friday."\n',
  )
})

test("a photo's time and place come from its EXIF, and one without is only stored", async () => {
  const mesh = await testMesh()
  const photos = [
    photoOf('2026:07:04 18:30:00', '+01:00'),
    photoOf('2026:07:05 09:00:00'),
    photoOf('0000:00:00 00:00:00'),
    'no picture',
  ]
  expect(await mesh.ingest(photos.map((photo) => saved('IMG.JPG', photo)))).toMatchObject({
    understood: { photos: 3 },
    stored: { '.jpg': 1 },
  })
  expect((await mesh.list('evidence')).map(({ metadata }) => metadata.start)).toEqual([
    '2026-07-04T17:30:00Z',
    '2026-07-05T09:00:00',
    undefined,
    undefined,
  ])
  expect(await mesh.summaries('entities')).toEqual(['place 52.3600, -2.7100'])
})

test('a Takeout is read where it lies; the summary says what was understood, and why names the file', async () => {
  const video = randomBytes(3 * 2 ** 20)
  const takeout = zipOf([
    ['Takeout/Calendar/Zoë.ics', CALENDAR],
    ['Takeout/Contacts.zip', zipOf([['All.vcf', contact('ada')]])],
    ['Takeout/Mail/All mail.mbox', mailboxOf(messageOf('One', ''))],
    ['Takeout/Photos/', ''],
    ['Takeout/Photos/a.jpg', photoOf('2026:07:04 18:30:00')],
    ['Takeout/Photos/b.mp4', video],
    ['Takeout/Pay.csv', 'Name,Amount\nRent,5\n'],
    ['Takeout/locked.ics', CALENDAR, { flags: 1 }],
    ['Takeout/altered.ics', CALENDAR, { crc: 1 }],
    ['Takeout/longer.txt', 'x'.repeat(1000), { size: 10 }],
    ['__MACOSX/._a.ics', 'junk'],
  ])
  const mesh = await testMesh()
  await mesh.close()
  const run = (...args) => joindag(['evidence', ...args, '--data-dir', mesh.dir])
  const { stdout, stderr } = await run('ingest', saved('takeout.zip', takeout))
  expect(stdout).toContain(
    'Understood: 1 event, 1 contact, 1 message, 1 photo.\nOnly stored, and not read: 1 .mp4 file, 1 .csv file.',
  )
  expect(stderr.trim().split('\n')).toEqual(
    [/locked.ics: it has a password/, /altered.ics: .*checksum/, /longer.txt: .*damaged/].map((cause) =>
      expect.stringMatching(cause),
    ),
  )
  const [claim] = JSON.parse((await run('list', 'claims', '--json')).stdout)
  expect((await run('why', claim.id)).stdout).toContain('from the file takeout.zip/Takeout/Calendar/Zoë.ics')
  const again = await testMesh({}, mesh.dir)
  const { id } = (await again.list('evidence')).find(({ size }) => size === video.length)
  expect(Buffer.concat(await all(await again.content(id))).equals(video)).toBe(true)
})

test('an item that comes again while its batch is being written is added once, and every op is signed', async () => {
  const mesh = await testMesh()
  const events = Array.from({ length: 530 }, (_, i) => meeting(i))
  expect(await mesh.take(calendar(...events, events[3], events[525]))).toMatchObject({
    understood: { events: 530 },
    unchanged: 2,
  })
  expect(await mesh.verify()).toMatchObject({ problems: [], present: 530 })
})

const nested = (depth) => (depth === 1 ? zipOf([]) : zipOf([['in.zip', nested(depth - 1)]]))

test.each([
  ['../up.ics', '', {}, /outside itself/],
  ['a/../../up.ics', '', {}, /outside itself/],
  ['..\\up.ics', '', {}, /outside itself/],
  ['/etc/a.ics', '', {}, /outside itself/],
  ['C:\\a.ics', '', {}, /outside itself/],
  ['in.zip', zipOf([['../up.ics', '']]), {}, /outside itself/],
  ['bomb.bin', '', { size: 2 ** 31 }, /too large/],
  ['in.zip', zipOf([['bomb.bin', '', { size: 2 ** 31 }]]), {}, /too large/],
  ['in.zip', nested(3), {}, /too deep/],
  [`${'a/'.repeat(40)}a.txt`, '', {}, /too deep/],
])('an archive with %s is refused whole (%#)', async (name, content, lies, cause) => {
  const mesh = await testMesh()
  const archive = zipOf([
    ['first.ics', CALENDAR],
    [name, content, lies],
  ])
  expect(await mesh.take(archive, 'a.zip')).toMatchObject({
    added: [],
    broken: [{ problem: expect.stringMatching(cause) }],
  })
})

test('an archive that is cut short is refused, and the command fails', async () => {
  const dir = scratchDir()
  await joindag(['evidence', 'init', '--data-dir', dir])
  const cut = saved('a.zip', zipOf([['a.ics', CALENDAR]]).subarray(0, -5))
  expect(await joindag(['evidence', 'ingest', cut, '--data-dir', dir])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('download it again'),
  })
})

test('forgetting one of many small items takes its bytes off the disk, also once they are in a table', async () => {
  const first = await testMesh()
  const events = Array.from({ length: 50 }, (_, i) =>
    meeting(i).replace('SUMMARY', `DESCRIPTION:private-${i}.\r\nSUMMARY`),
  )
  const { added } = await first.take(calendar(...events))
  await first.forget(added[3])
  await first.close()
  const mesh = await testMesh({}, first.dir)
  await mesh.forget(added[7])
  expect([3, 7, 8].map((i) => isOnDisk(mesh.dir, `private-${i}.`))).toEqual([false, false, true])
})
