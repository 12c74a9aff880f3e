import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { verifyEpoch } from '../../dist/protocol/verify.js'
import { alternate, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { Ledger } from '../workload.js'
import { admitting } from './admit.js'

const retainEpochs = 16

export async function run() {
  // Two stores, so that the small one and the large one can be sampled in turn.
  const dirs = [scratchDir(), scratchDir()]
  const [large, small] = await Promise.all(dirs.map((dir) => Ledger.create(dir)))
  await large.growTo(1_000_000, { retainEpochs })
  const peakMb = process.resourceUsage().maxRSS / 1000
  let treeBytes = 0
  for await (const [key, value] of large.store.db.entries('n')) treeBytes += key.length + value.length
  const folder = join(dirs[0], 'chain')
  const diskBytes = readdirSync(folder).reduce(
    (sum, file) => sum + (statSync(join(folder, file), { throwIfNoEntry: false })?.size ?? 0),
    0,
  )
  await small.growTo(100_000, { retainEpochs })

  /** All that an epoch costs a builder and a peer together: build, verify, store and prune. */
  const epochs = await alternate(
    21,
    [large, small].map((ledger) => () => {
      const { open } = ledger
      const deltas = ledger.workload.deltas(open, { rewrite: true })
      return timeMs(async () => ledger.commit(verifyEpoch(open, await ledger.build(deltas)), retainEpochs))
    }),
  )
  const admissions = await alternate(
    21,
    [large, small].map(({ open, workload }) => admitting(workload.deltas(open), open)),
  )
  for (const { store } of [large, small]) await store.close()

  const grown = (name, unit, [atMillion, before], atMost) =>
    ratioRow(name, unit, ['1,000,000 keys', atMillion], ['100,000', before], { atMost })
  return [
    grown('An epoch at 1,000,000 keys against 100,000', 'ms', epochs, 1.5),
    // It reads no state, so only noise can part the two.
    grown('Admission at 1,000,000 keys against 100,000', 'µs', admissions, 1.05),
    row('Peak memory while growing', [peakMb], 'MB', { atMost: 500 }),
    row(
      'Disk for each key',
      [diskBytes / large.keys],
      'B',
      { atMost: 400 },
      `the whole store; its live tree records are ${Math.round(treeBytes / large.keys)} B`,
    ),
  ]
}
