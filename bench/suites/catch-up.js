import { cpSync } from 'node:fs'
import { ChainStore } from '../../dist/store/chain-store.js'
import { alternate, isQuick, ratioRow, scratchDir } from '../measure.js'
import { certificateOf, SET } from '../notaries.js'
import { networkFile, runNode, runScript } from '../processes.js'
import { relayTo } from '../relay.js'
import { Ledger } from '../workload.js'

const WRITES = 10_000
const HOUR_MS = 3_600_000
/** Autobase's store crashes on Node 20. */
const AUTOBASE_NODE =
  Number.parseInt(process.versions.node, 10) >= 24 ? process.execPath : process.env.JOINDAG_BENCH_NODE

/** Each write is a signed delta of its own, as each is a signed entry in OrbitDB. It also adds a SIG key. */
async function writeChain() {
  const dataDir = scratchDir()
  const ledger = await (await Ledger.create(dataDir)).growTo(Math.ceil(WRITES / 64) * 129, { opsPerDelta: 1 })
  const { epoch } = ledger.store.head
  await ledger.store.close()
  return { dataDir, epoch }
}

/** A copy of that chain, with a certificate for each epoch but the last, which a light client must verify. */
async function notarised(chain) {
  const dataDir = scratchDir()
  cpSync(chain.dataDir, dataDir, { recursive: true })
  const store = await ChainStore.open(dataDir)
  await store.certificates.add(Array.from({ length: chain.epoch }, (_, i) => certificateOf(store.entry(i))))
  await store.close()
  return { ...chain, dataDir, notaries: SET }
}

async function joindag({ dataDir, epoch, notaries }) {
  const network = await networkFile(epoch + 1, HOUR_MS, Date.now(), notaries)
  const source = await runNode(dataDir, ['--network', network])
  return {
    stop: source.stop,
    /** A node dials before it says that it has started, so only a relay can tell when its clock must start. */
    async catchUp() {
      const relay = await relayTo(source.address)
      const newcomer = await runNode(scratchDir(), ['--network', network, '--peer', relay.address])
      for await (const { name, data } of newcomer.api.events())
        if (name === 'head' && data.epoch === epoch) break
      const ms = performance.now() - relay.dialledMs
      await newcomer.stop()
      return ms / 1000
    },
    async firstRead() {
      const read = await runScript('light-peer.js', [scratchDir(), network, source.address, 'o0'])
      await read.stop()
      if (read.epoch !== epoch || read.records !== 1)
        throw new Error(`the read at epoch ${read.epoch} is wrong`)
      return read.firstReadMs
    },
  }
}

async function autobase() {
  const peer = (...args) => runScript('autobase-peer.js', [scratchDir(), WRITES, ...args], AUTOBASE_NODE)
  const source = await peer()
  async function join(mode) {
    const newcomer = await peer(mode, source.port, source.key)
    await newcomer.stop()
    return newcomer
  }
  return {
    stop: source.stop,
    catchUp: async () => (await join('replay')).catchUpMs / 1000,
    firstRead: async () => (await join('fast-forward')).firstReadMs,
  }
}

async function orbit() {
  const peer = (...args) => runScript('orbit-peer.js', [scratchDir(), WRITES, ...args])
  const source = await peer()
  return {
    stop: source.stop,
    async catchUp() {
      const newcomer = await peer(source.peer, source.database)
      await newcomer.stop()
      if (newcomer.entries !== WRITES) throw new Error(`OrbitDB has ${newcomer.entries} entries`)
      return newcomer.ms / 1000
    },
  }
}

async function againstAutobase(open, certified) {
  const theirs = await autobase()
  const [replays, syncs] = await alternate(isQuick ? 1 : 5, [theirs.catchUp, open.catchUp], 0)
  const ours = await joindag(certified)
  const [skips, reads] = await alternate(isQuick ? 5 : 21, [theirs.firstRead, ours.firstRead], 1)
  await Promise.all([theirs.stop(), ours.stop()])
  return [
    ratioRow('Catch up on 10,000 writes, verifying all', 's', ['Autobase', replays], ['joindag', syncs], {
      atLeast: 5,
    }),
    ratioRow('A first verified read from a certificate', 'ms', ['Autobase', skips], ['joindag', reads], {
      atLeast: 1,
    }),
  ]
}

async function againstOrbit(open) {
  const theirs = await orbit()
  const [joins, syncs] = await alternate(3, [theirs.catchUp, open.catchUp], 0)
  await theirs.stop()
  return ratioRow('A new peer catches up on 10,000 writes', 's', ['OrbitDB', joins], ['joindag', syncs], {
    atLeast: 10,
  })
}

export async function run() {
  if (!AUTOBASE_NODE) {
    console.error(
      'The rows against Autobase are left out, as it needs Node 24. Set JOINDAG_BENCH_NODE to the path of one; "micromamba create -n node24 -c conda-forge nodejs=24" installs it.',
    )
    if (isQuick) return []
  }
  const chain = await writeChain()
  const certified = await notarised(chain)
  const open = await joindag(chain)
  const rows = AUTOBASE_NODE ? await againstAutobase(open, certified) : []
  if (!isQuick) rows.push(await againstOrbit(open))
  await open.stop()
  return rows
}
