// A mesh that the first release filled opens as it was, and ingesting the same files again corrects it.
import { expect, test } from 'vitest'
import { GOOGLE_CSV, photoOf } from '../../support/file-samples.js'
import {
  agenda,
  all,
  calendar,
  card,
  event,
  exported,
  isOnDisk,
  meeting,
  peopleIn,
  said,
  saved,
  testMesh,
} from '../../support/meshes.ts'
import { json } from '../../support/processes.ts'
import { hasRelease, releasedMain } from '../../support/released.ts'
import { scratchDir } from '../../support/scratch.ts'

const MISREAD =
  `same-uid.ics declined-by-me.ics cancel-ignored.ics this-and-future.ics rule-part-lost.ics done-task-due.ics
  all-day-wrong-day.ics calendar-zone-ignored.ics shared-email.vcf second-email.vcf second-email.then.ics not-a-person.vcf
  birthday-misread.vcf one-bad-byte.vcf re-export-no-uid.vcf re-export-no-uid.then.vcf`
    .split(/\s+/)
    .map(exported)

test.skipIf(!hasRelease)(
  "ingesting again corrects what the first release misread, and keeps the user's word",
  async () => {
    const dir = scratchDir()
    const released = (...args) => json(['evidence', ...args, '--data-dir', dir], { main: releasedMain() })
    const sound = [
      saved('sound.ics', calendar(meeting('m'))),
      saved('sound.vcf', card('FN:Una', 'EMAIL:una@example.org', 'BDAY:--0110')),
    ]
    const [table, photo] = [saved('gone.csv', GOOGLE_CSV), saved('a.jpg', photoOf('2026:07:04 18:30:00'))]
    await released('init')
    await released('ingest', ...MISREAD, ...sound, table, photo)
    const [claims, episodes, evidence] = [
      await released('list', 'claims'),
      await released('list', 'episodes'),
      await released('list', 'evidence'),
    ]
    const idOf = (records, text) => records.find(({ summary }) => summary.includes(text)).id
    await released('reject', idOf(claims, '1949-10-19'))
    await released('confirm', idOf(claims, 'Desmond Finch has email'))
    await released('hide', idOf(episodes, 'Chess club'))
    await released('forget', idOf(evidence, 'gone.csv'), '--yes')
    const before = await released('list', 'claims')

    const mesh = await testMesh({}, dir)
    expect(JSON.parse(JSON.stringify(await mesh.list('claims')))).toEqual(before)
    expect(await mesh.ingest(sound)).toMatchObject({ added: [], unchanged: 2 })
    const latest = [...MISREAD.filter((path) => !path.endsWith('re-export-no-uid.vcf')), photo]
    expect(await mesh.ingest([...latest, table])).toMatchObject({ forgotten: 1, broken: [] })
    expect((await mesh.ingest([...MISREAD, table, photo])).added).toEqual([])

    const fresh = await testMesh()
    await fresh.ingest([...latest, ...sound])
    for (const date of ['2027-01-10', '2027-01-25', '2027-03-08']) {
      const unmarked = (await agenda(fresh, date, 90, 'Asia/Tokyo')).filter((line) => !line.includes('Chess'))
      expect(await agenda(mesh, date, 90, 'Asia/Tokyo')).toEqual(unmarked)
    }
    expect(await peopleIn(mesh)).toEqual(await peopleIn(fresh))
    expect((await said(mesh, 'has_birthday')).sort()).toEqual([
      '--01-10',
      '1951-04-02',
      '1975-08-09',
      '1988-01-20',
    ])
    expect(
      (await mesh.list('claims')).filter(({ summary }) => summary.includes('Desmond Finch has email')),
    ).toMatchObject([{ status: 'Fact' }])
    expect(await said(mesh, 'is_place_of')).toEqual(['a.jpg'])
    expect((await mesh.verify()).problems).toEqual([])
  },
)

const find = async (mesh, kind, text) =>
  (await mesh.list(kind)).find((r) => (r.summary ?? r.name).includes(text))
const week = (mesh, zone = 'UTC') => agenda(mesh, '2027-01-10', 7, zone)
async function old(...paths) {
  const dir = scratchDir()
  const run = (...args) => json(['evidence', ...args, '--data-dir', dir], { main: releasedMain() })
  await run('init')
  await run('ingest', ...paths)
  return { dir, run }
}
async function bytesWith(mesh, text) {
  const found = []
  for (const e of await mesh.list('evidence', { all: true })) {
    const c = await mesh.content(e.id)
    if (c && Buffer.concat(await all(c)).includes(text)) found.push(`${e.state} ${e.summary}`)
  }
  return found
}
const LESSONS = calendar(
  event('t', 'DTSTART:20270111T080000Z', 'SUMMARY:Biology', 'DESCRIPTION:SECRETBIO'),
  event('t', 'DTSTART:20270112T100000Z', 'SUMMARY:Latin'),
  event('t', 'DTSTART:20270113T130000Z', 'SUMMARY:Drawing'),
)

test.skipIf(!hasRelease)('forgetting one of the events that shared a UID erases its bytes', async () => {
  const path = saved('t.ics', LESSONS)
  const mesh = await testMesh({}, (await old(path)).dir)
  await mesh.ingest([path])
  await mesh.forget((await find(mesh, 'evidence', 'Biology')).id)
  expect([await bytesWith(mesh, 'SECRETBIO'), isOnDisk(mesh.dir, 'SECRETBIO')]).toEqual([[], false])
})

test.skipIf(!hasRelease)('forgetting a contact erases its retired older self', async () => {
  const a = saved('contacts.vcf', card('FN:Noor H', 'TEL:5550100', 'NOTE:SECRETNOTE'))
  const b = saved('contacts.vcf', card('FN:Noor H', 'TEL:5550100', 'TITLE:Vet', 'NOTE:SECRETNOTE'))
  const mesh = await testMesh({}, (await old(a, b)).dir)
  await mesh.ingest([b])
  await mesh.forget((await mesh.list('evidence')).findLast((e) => e.metadata.status !== 'replaced').id)
  expect([await bytesWith(mesh, 'SECRETNOTE'), isOnDisk(mesh.dir, 'SECRETNOTE')]).toEqual([[], false])
})

test.skipIf(!hasRelease)('lessons forgotten with their shared UID stay out', async () => {
  const path = saved('t.ics', LESSONS)
  const { dir, run } = await old(path)
  await run('forget', (await run('list', 'evidence'))[0].id, '--yes')
  const mesh = await testMesh({}, dir)
  await mesh.ingest([path])
  expect(await week(mesh)).toEqual([])
})

test.skipIf(!hasRelease)('two old selves and a newer export leave one card', async () => {
  const v = (...more) => saved('contacts.vcf', card('FN:Noor H', 'TEL:5550100', ...more))
  const { dir } = await old(v('BDAY:1988-01-11'), v('BDAY:1988-01-12'))
  const mesh = await testMesh({}, dir)
  const latest = v('BDAY:1988-01-12', 'TITLE:Vet')
  await mesh.ingest([latest])
  await mesh.ingest([latest])
  expect(await week(mesh)).toEqual(['2027-01-12T00:00 Wish Noor H a happy birthday'])
})
