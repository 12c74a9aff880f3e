import { hashing, signatures } from '../../dist/core/crypto/select.js'
import { verifyEpoch } from '../../dist/protocol/verify.js'
import { alternate, ratioRow, scratchDir, timeMs } from '../measure.js'
import { Ledger } from '../workload.js'

export async function run() {
  const ledger = await (await Ledger.create(scratchDir())).growTo(100_000)
  const { open } = ledger
  const epoch = await ledger.build(ledger.workload.deltas(open, { rewrite: true }))
  await ledger.store.close()
  const on = (backend) => () => {
    hashing.use(backend)
    signatures.use(backend)
    return timeMs(() => verifyEpoch(open, epoch))
  }
  const [baseline, ours] = await alternate(15, [on('noble'), on(undefined)], 5)
  return [
    ratioRow('Verify a full checkpoint, one thread', 'ms', ['noble', baseline], ['joindag', ours], {
      atLeast: 6,
    }),
  ]
}
