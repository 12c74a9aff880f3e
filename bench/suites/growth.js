import { verifyEpoch } from '../../dist/protocol/verify.js'
import { alternate, diskBytes, isQuick, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { Ledger } from '../workload.js'
import { admitting } from './admit.js'

const retainEpochs = 16

const grown = (unit, name, count, [large, small], atMost) =>
  ratioRow(`${name} at ${count} keys against 100,000`, unit, [count, large], ['100,000', small], { atMost })

/** All that an epoch costs a builder and a peer together: build, verify, store and prune. */
const epochsOf = (ledgers, warmUp) =>
  alternate(
    isQuick ? 21 : 61,
    ledgers.map((ledger) => () => {
      const { open } = ledger
      const deltas = ledger.workload.deltas(open, { rewrite: true })
      return timeMs(async () => ledger.commit(verifyEpoch(open, await ledger.build(deltas)), retainEpochs))
    }),
    warmUp,
  )

/** Stores that grew by real epochs. */
async function aMillion() {
  const dir = scratchDir()
  const large = await (await Ledger.create(dir)).growTo(1_000_000, { retainEpochs })
  const peakMb = process.resourceUsage().maxRSS / 1000
  const bytesPerKey = diskBytes(dir) / large.keys
  let treeBytes = 0
  for await (const [key, value] of large.store.db.entries('n')) treeBytes += key.length + value.length
  const ledgers = [large, await (await Ledger.create(scratchDir())).growTo(100_000, { retainEpochs })]
  const epochs = await epochsOf(ledgers, 2)
  const admissions = await alternate(
    21,
    ledgers.map(({ open, workload }) => admitting(workload.deltas(open), open)),
  )
  for (const { store } of ledgers) await store.close()
  const live = `the whole store; its live tree records are ${Math.round(treeBytes / large.keys)} B`
  return [
    grown('ms', 'An epoch', '1,000,000', epochs, 1.3),
    // It reads no state, so only noise can part the two.
    grown('µs', 'Admission', '1,000,000', admissions, 1.05),
    row('Peak memory while growing', [peakMb], 'MB', { atMost: 500 }),
    row('Disk for each key', [bytesPerKey], 'B', { atMost: 400 }, live),
  ]
}

/** Stores that began by snapshot. The epochs before the first sample fill their caches. */
async function bySnapshot(keys, atMost) {
  const dir = scratchDir()
  const ledgers = [await Ledger.filled(dir, keys), await Ledger.filled(scratchDir(), 100_000)]
  const epochs = await epochsOf(ledgers, isQuick ? 40 : 200)
  for (const { store } of ledgers) await store.close()
  const count = keys.toLocaleString('en')
  return [
    grown('ms', 'After a snapshot, an epoch', count, epochs, atMost),
    row(`Disk for each of those ${count} keys`, [diskBytes(dir) / keys], 'B', { atMost: 400 }),
  ]
}

export async function run() {
  return isQuick ? bySnapshot(1_000_000, 1.3) : [...(await aMillion()), ...(await bySnapshot(10_000_000))]
}
