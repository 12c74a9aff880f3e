import { Mesh } from '../../dist/exports/evidence.js'
import { alternate, median, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { Contender, inTurns } from '../turns.js'

const WRITES = 21

const ingestOf = (count) => () => ({ count, dir: scratchDir() })
const rebuild = () => ({})

function growthRow(name, [[large], small]) {
  return ratioRow(
    `${name} at 100,000 events against 10,000`,
    's',
    ['100,000', small.map(() => large.seconds)],
    ['10,000', small.map(({ seconds }) => seconds)],
    { atMost: 12 },
  )
}

async function oneOpRow(filled) {
  const meshes = await Promise.all(filled.map(({ meshDir }) => Mesh.open(meshDir)))
  const { projection } = meshes[0].device
  const before = projection.applied
  const claim = { type: 'claim', subject: null, predicate: 'likes', object: 'it' }
  const [slow, quick] = await alternate(
    WRITES,
    meshes.map((mesh, i) => () => timeMs(() => mesh.write(claim, [filled[i].evidence]))),
    0,
  )
  const applied = (projection.applied - before) / WRITES
  for (const mesh of meshes) await mesh.close()
  const detail = `${median(slow).toFixed(1)} ms, and ${median(quick).toFixed(1)} ms at 10,000`
  return row('Ops applied for one new op, at 100,000 events', [applied], 'op', { atMost: 1 }, detail)
}

export async function run() {
  const [large, small] = [0, 1].map(() => new Contender(new URL('../mesh-jobs.js', import.meta.url)))
  for (const contender of [large, small]) await contender.ask(ingestOf(2000)())
  const ingests = await inTurns([large, ingestOf(100_000)], [small, ingestOf(10_000)])
  const rebuilds = await inTurns([large, rebuild], [small, rebuild])
  for (const contender of [large, small]) await contender.end()
  return [
    growthRow('Ingest', ingests),
    growthRow('Rebuild', rebuilds),
    await oneOpRow(ingests.map((answers) => answers.at(-1))),
  ]
}
