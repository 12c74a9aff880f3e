// The evidence suite's contender: it fills a mesh, or rebuilds the last one that it filled.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Mesh } from '../dist/exports/evidence.js'

/** Each event has a place and a guest, and so makes eight ops. */
function calendarOf(count, dir) {
  const events = Array.from({ length: count }, (_, i) => {
    const start = new Date(Date.UTC(2020, 0, 1, i)).toISOString().replace(/[-:]|\..*/g, '')
    const guest = `ATTENDEE;CN=Guest ${i % 1000}:mailto:guest${i % 1000}@example.org`
    return `BEGIN:VEVENT\nUID:${i}\nDTSTART;TZID=Europe/Berlin:${start}\nDURATION:PT1H\nSUMMARY:Meeting ${i}\nLOCATION:Room ${i % 50}\n${guest}\nEND:VEVENT`
  })
  const path = join(dir, 'calendar.ics')
  writeFileSync(path, ['BEGIN:VCALENDAR', ...events, 'END:VCALENDAR'].join('\n'))
  return path
}

let mesh

async function spanOf(work) {
  const fromMs = Date.now()
  return { fromMs, result: await work(), toMs: Date.now() }
}

async function ingest({ count, dir }) {
  await mesh?.close()
  const meshDir = join(dir, 'mesh')
  mesh = await Mesh.init(meshDir)
  const path = calendarOf(count, dir)
  const { result, ...span } = await spanOf(() => mesh.ingest([path]))
  if (result.added.length !== count) throw new Error('some events were left out')
  return { ...span, meshDir, evidence: result.added[7] }
}

process.on('message', async (job) =>
  process.send(await (job.count ? ingest(job) : spanOf(() => mesh.rebuild()))),
)
process.on('disconnect', () => mesh?.close())
