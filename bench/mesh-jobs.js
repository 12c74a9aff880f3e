// The evidence suite's contender: it parses a calendar, fills a mesh, or rebuilds the last one that it filled.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Mesh } from '../dist/exports/evidence.js'
import { itemsIn } from '../dist/logs/evidence/formats/book.js'

let mesh

async function spanOf(work) {
  const fromMs = Date.now()
  return { fromMs, result: await work(), toMs: Date.now() }
}

const JOBS = {
  parse: ({ path }) =>
    spanOf(() => {
      for (const { problem } of itemsIn(path, readFileSync(path))) if (problem) throw new Error(problem)
    }),
  async ingest({ path, count, dir }) {
    await mesh?.close()
    const meshDir = join(dir, 'mesh')
    mesh = await Mesh.init(meshDir)
    const { result, ...span } = await spanOf(() => mesh.ingest([path]))
    if (result.added.length !== count) throw new Error('some events were left out')
    return { ...span, meshDir, evidence: result.added[7] }
  },
  rebuild: () => spanOf(() => mesh.rebuild()),
}

process.on('message', async (job) => process.send(await JOBS[job.kind](job)))
process.on('disconnect', () => mesh?.close())
