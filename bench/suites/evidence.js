import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { Mesh } from '../../dist/exports/evidence.js'
import { saveCalendar, TODAY_MS } from '../calendars.js'
import { alternate, isQuick, median, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { Contender, inTurns } from '../turns.js'

const WRITES = 21
const EVENTS = 5000

const newContender = () => new Contender(new URL('../mesh-jobs.js', import.meta.url))
const rebuild = () => ({ kind: 'rebuild' })

function ingestOf(count) {
  const path = saveCalendar(count, scratchDir())
  return () => ({ kind: 'ingest', path, count, dir: scratchDir() })
}

/** By the blocks that its files take, as `du` counts, so that many small files count for what they cost. */
const blockBytes = (dir) =>
  readdirSync(dir, { recursive: true }).reduce((sum, name) => sum + 512 * statSync(join(dir, name)).blocks, 0)

/** Each sample is in a new process, as a user's command is. */
async function costRows() {
  const job = ingestOf(EVENTS)
  const { path } = job()
  const disk = []
  async function secondsOf(given) {
    const contender = newContender()
    const { fromMs, toMs, meshDir } = await contender.ask(given)
    await contender.end()
    if (meshDir) disk.push(blockBytes(meshDir) / 1e6)
    return (toMs - fromMs) / 1000
  }
  const [ingests, parses] = await alternate(
    isQuick ? 3 : 7,
    [() => secondsOf(job()), () => secondsOf({ kind: 'parse', path })],
    0,
  )
  const size = disk.map(() => statSync(path).size / 1e6)
  return [
    ratioRow('Ingest 5,000 events, against parsing them', 's', ['ingest', ingests], ['parsing', parses], {
      atMost: 6,
    }),
    ratioRow('Their mesh on disk, against the calendar', 'MB', ['the mesh', disk], ['the calendar', size], {
      atMost: 6,
    }),
  ]
}

async function todayRow(meshes) {
  const ask = (mesh) => mesh.salience.today({ now: TODAY_MS, zone: 'Europe/Berlin', limit: Infinity })
  const counts = await Promise.all(meshes.map(async (mesh) => (await ask(mesh)).length))
  if (counts[0] !== counts[1] || counts[0] < 70) throw new Error(`the agendas have ${counts} entries`)
  const [slow, quick] = await alternate(
    WRITES,
    meshes.map((mesh) => () => timeMs(() => ask(mesh))),
  )
  return ratioRow('`today` at 100,000 events against 10,000', 'ms', ['100,000', slow], ['10,000', quick], {
    atMost: 1.5,
  })
}

function growthRow(name, [[large], small]) {
  return ratioRow(
    `${name} at 100,000 events against 10,000`,
    's',
    ['100,000', small.map(() => large.seconds)],
    ['10,000', small.map(({ seconds }) => seconds)],
    { atMost: 12 },
  )
}

async function oneOpRow(meshes, filled) {
  const { projection } = meshes[0].device
  const before = projection.applied
  const claim = { type: 'claim', subject: null, predicate: 'likes', object: 'it' }
  const [slow, quick] = await alternate(
    WRITES,
    meshes.map((mesh, i) => () => timeMs(() => mesh.write(claim, [filled[i].evidence]))),
    0,
  )
  const applied = (projection.applied - before) / WRITES
  const detail = `${median(slow).toFixed(1)} ms, and ${median(quick).toFixed(1)} ms at 10,000`
  return row('Ops applied for one new op, at 100,000 events', [applied], 'op', { atMost: 1 }, detail)
}

export async function run() {
  const costs = await costRows()
  const [large, small] = [newContender(), newContender()]
  for (const contender of [large, small]) await contender.ask(ingestOf(2000)())
  const ingests = await inTurns([large, ingestOf(100_000)], [small, ingestOf(10_000)])
  const rebuilds = await inTurns([large, rebuild], [small, rebuild])
  for (const contender of [large, small]) await contender.end()
  const filled = ingests.map((answers) => answers.at(-1))
  const meshes = await Promise.all(filled.map(({ meshDir }) => Mesh.open(meshDir)))
  const opened = [await todayRow(meshes), await oneOpRow(meshes, filled)]
  for (const mesh of meshes) await mesh.close()
  return [...costs, growthRow('Ingest', ingests), growthRow('Rebuild', rebuilds), ...opened]
}
