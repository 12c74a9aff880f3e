import { mine } from '../../dist/client/miner.js'
import { encodeOp } from '../../dist/client/ops.js'
import { GENESIS } from '../../dist/protocol/epoch.js'
import { unminedDelta } from '../../dist/protocol/mining.js'
import { ThreadPool } from '../../dist/threads/thread-pool.js'
import { alternate, isQuick, ratioRow, timeMs } from '../measure.js'
import { releasedDist } from '../processes.js'
import { signer } from '../workload.js'

export async function run() {
  const op = encodeOp({ tag: 'log', scope: 'demo', topic: 'chat', item: 'hello, world' }, signer.publicKey)
  const unmined = unminedDelta(GENESIS, [op], [], signer.publicKey)
  const release = {
    ...(await import(new URL('threads/miner.js', releasedDist()))),
    ...(await import(new URL('threads/thread-pool.js', releasedDist()))),
  }
  const pools = [new release.ThreadPool(1), new ThreadPool(2)]
  // No ticket has 200 zero bits, so each run makes all its tries.
  const rate =
    (miner, { search }, maxTries, lanes) =>
    async () =>
      maxTries / (await timeMs(() => miner(unmined, GENESIS, 200, signer, { search, lanes, maxTries })))
  const [released, one, two] = await alternate(isQuick ? 5 : 15, [
    rate(release.mine, pools[0], 2 ** 19, 1),
    rate(mine, pools[1], 2 ** 22, 1),
    rate(mine, pools[1], 2 ** 23, 2),
  ])
  for (const pool of pools) await pool.close()
  return [
    ratioRow('Mine, one thread', 'k tries/s', ['joindag', one], ['release', released], { atLeast: 2.5 }),
    ratioRow('Mine, two threads against one', 'k tries/s', ['two', two], ['one', one], { atLeast: 1.7 }),
  ]
}
