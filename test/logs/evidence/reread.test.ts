// A mesh that the first release filled opens as it was, and ingesting the same files again corrects it.
import { expect, test } from 'vitest'
import { GOOGLE_CSV, photoOf } from '../../support/file-samples.js'
import {
  agenda,
  calendar,
  card,
  exported,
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
