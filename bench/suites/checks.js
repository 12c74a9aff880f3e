import { hasRelease } from '../../scripts/released.js'
import { alternate, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { releasedDist } from '../processes.js'
import { Ledger, partsOf } from '../workload.js'

const retainEpochs = 16

/** The release has no checksums, no watermark, and no check of a builder's proof. */
export async function run() {
  if (!hasRelease)
    throw new Error("this suite builds the release from the repository's history, which this copy lacks")
  const dirs = [scratchDir(), scratchDir()]
  const ledgers = [await Ledger.create(dirs[0]), await Ledger.create(dirs[1], await partsOf(releasedDist()))]
  for (const ledger of ledgers) await ledger.growTo(100_000, { retainEpochs })

  const [today, release] = await alternate(
    101,
    ledgers.map((ledger) => () => {
      const { open, parts } = ledger
      const deltas = ledger.workload
        .deltas(open, { rewrite: true })
        .map(({ bytes }) => parts.decodeDelta(bytes))
      return timeMs(async () =>
        ledger.commit(parts.verifyEpoch(open, await ledger.build(deltas)), retainEpochs),
      )
    }),
  )
  for (const { store } of ledgers) await store.close()
  const [opening] = await alternate(
    5,
    [() => timeMs(async () => (await ledgers[0].parts.ChainStore.open(dirs[0])).close())],
    1,
  )
  return [
    ratioRow(
      "An epoch with the store's checks, against the release",
      'ms',
      ['today', today],
      ['release', release],
      { atMost: 1.05 },
    ),
    row('Inspect and open that store', opening, 'ms'),
  ]
}
