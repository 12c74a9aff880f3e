import { mine } from '../../dist/client/miner.js'
import { encodeOp } from '../../dist/client/ops.js'
import { hashing } from '../../dist/core/crypto/select.js'
import { GENESIS } from '../../dist/protocol/epoch.js'
import { unminedDelta } from '../../dist/protocol/mining.js'
import { ThreadPool } from '../../dist/threads/thread-pool.js'
import { alternate, ratioRow, timeMs } from '../measure.js'
import { signer } from '../workload.js'

export async function run() {
  const op = encodeOp({ tag: 'log', scope: 'demo', topic: 'chat', item: 'hello, world' }, signer.publicKey)
  const unmined = unminedDelta(GENESIS, [op], [], signer.publicKey)
  const threads = new ThreadPool(2)
  // No ticket has 200 zero bits, so each run makes all its tries.
  const rate = (maxTries, lanes, search) => async () =>
    maxTries / (await timeMs(() => mine(unmined, GENESIS, 200, signer, { search, lanes, maxTries })))
  const noble = hashing.use('noble')
  hashing.use()
  const [baseline, one, two] = await alternate(9, [
    rate(2 ** 16, 1, async (...range) => noble.search(...range)),
    rate(2 ** 21, 1, threads.search),
    rate(2 ** 22, 2, threads.search),
  ])
  await threads.close()
  return [
    ratioRow('Mine, one thread', 'k tries/s', ['joindag', one], ['noble', baseline], { atLeast: 8 }),
    ratioRow('Mine, two threads against one', 'k tries/s', ['two', two], ['one', one], { atLeast: 1.7 }),
  ]
}
