import { hashing, signatures } from '../../dist/core/crypto/select.js'
import { verifyEpoch } from '../../dist/protocol/verify.js'
import { alternate, ratioRow, scratchDir, timeMs } from '../measure.js'
import { releasedDist } from '../processes.js'
import { Ledger, partsOf } from '../workload.js'

/** Every call that `work` makes to the back ends, with copies of its arguments, as one function that repeats them. */
function cryptoOf(work) {
  const calls = []
  const spied = [
    [hashing.current, 'hash'],
    [hashing.current, 'climb'],
    [signatures.current, 'verify'],
  ].map(([backend, name]) => [backend, name, backend[name]])
  // A climb's path gives way to its result, so a repeat climbs other paths, of the same lengths.
  const kept = new Map()
  const keep = (arg) => {
    if (!ArrayBuffer.isView(arg)) return arg
    if (arg.length < 2 ** 18) return arg.slice()
    return kept.get(arg) ?? kept.set(arg, arg.slice()).get(arg)
  }
  for (const [backend, name, call] of spied)
    backend[name] = (...args) => {
      calls.push(call.bind(backend, ...args.map(keep)))
      return call(...args)
    }
  work()
  for (const [backend, name, call] of spied) backend[name] = call
  return () => {
    for (const call of calls) call()
  }
}

export async function run() {
  const ledger = await Ledger.filled(scratchDir(), 100_000)
  const { open } = ledger
  const epoch = await ledger.build(ledger.workload.deltas(open, { rewrite: true }))
  await ledger.store.close()
  const release = await partsOf(releasedDist())
  const verify = () => verifyEpoch(open, epoch)
  const [released, ours, alone] = await alternate(
    61,
    [() => release.verifyEpoch(open, epoch), verify, cryptoOf(verify)].map((work) => () => timeMs(work)),
    20,
  )
  return [
    ratioRow('Verify a full checkpoint, one thread', 'ms', ['release', released], ['joindag', ours], {
      atLeast: 2.5,
    }),
    ratioRow('The same, against its hashes and signatures', 'ms', ['all', ours], ['those alone', alone], {
      atMost: 1.6,
    }),
  ]
}
