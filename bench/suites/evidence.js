import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Mesh } from '../../dist/exports/evidence.js'
import { alternate, median, ratioRow, row, scratchDir, timeMs } from '../measure.js'

/** Each event has a place and a guest, and so makes eight ops. */
function calendarOf(count) {
  const events = Array.from({ length: count }, (_, i) => {
    const start = new Date(Date.UTC(2020, 0, 1, i)).toISOString().replace(/[-:]|\..*/g, '')
    const guest = `ATTENDEE;CN=Guest ${i % 1000}:mailto:guest${i % 1000}@example.org`
    return `BEGIN:VEVENT\nUID:${i}\nDTSTART;TZID=Europe/Berlin:${start}\nDURATION:PT1H\nSUMMARY:Meeting ${i}\nLOCATION:Room ${i % 50}\n${guest}\nEND:VEVENT`
  })
  const path = join(scratchDir(), 'calendar.ics')
  writeFileSync(path, ['BEGIN:VCALENDAR', ...events, 'END:VCALENDAR'].join('\n'))
  return path
}

async function filled(count) {
  const dir = scratchDir()
  const [mesh, path] = [await Mesh.init(dir), calendarOf(count)]
  let added
  const ingest = await timeMs(async () => {
    added = (await mesh.ingest([path])).added
  })
  if (added.length !== count) throw new Error('some events were left out')
  return { mesh, dir, added, ingest: ingest / 1000, rebuild: (await timeMs(() => mesh.rebuild())) / 1000 }
}

export async function run() {
  // The small one before and after the large, since a run takes minutes and the machine drifts.
  const sizes = []
  for (const count of [2000, 10_000, 100_000, 10_000]) sizes.push(await filled(count))
  const [, before, large, after] = sizes
  const grown = (name, field) =>
    ratioRow(
      `${name} at 100,000 events against 10,000`,
      's',
      ['100,000', [large[field], large[field]]],
      ['10,000', [before[field], after[field]]],
      { atMost: 12 },
    )

  const { projection } = large.mesh.device
  const applied = projection.applied
  const [slow, quick] = await alternate(
    21,
    [large, after].map(
      ({ mesh, added }) =>
        () =>
          timeMs(() =>
            mesh.write({ type: 'claim', subject: null, predicate: 'likes', object: 'it' }, [added[7]]),
          ),
    ),
    0,
  )
  const rows = [
    grown('Ingest', 'ingest'),
    grown('Rebuild', 'rebuild'),
    row(
      'Ops applied for one new op, at 100,000 events',
      [(projection.applied - applied) / 21],
      'op',
      { atMost: 1 },
      `${median(slow).toFixed(1)} ms, and ${median(quick).toFixed(1)} ms at 10,000`,
    ),
  ]
  for (const { mesh, dir } of sizes) await mesh.close().then(() => rmSync(dir, { recursive: true }))
  return rows
}
