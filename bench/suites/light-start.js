import { LightClient } from '../../dist/exports/light.js'
import { draftCheckpoint, sealCheckpoint } from '../../dist/protocol/build.js'
import { openAfter } from '../../dist/protocol/epoch.js'
import { alternate, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { certificateOf, SET } from '../notaries.js'
import { networkFile, runNode } from '../processes.js'
import { relayTo } from '../relay.js'
import { Ledger, mineDelta, signer } from '../workload.js'

const CHAT = { tag: 'log', scope: 'bench', topic: 'chat' }
const WRITE_EVERY = 100

/** One epoch in a hundred has a write. Each has its certificate but the last, which the client must verify. */
async function chainOf(epochs, dataDir) {
  const ledger = await Ledger.create(dataDir)
  const { store } = ledger
  while (store.head.epoch < epochs - 1) {
    const op = {
      ...CHAT,
      topic: store.head.epoch === 11 ? 'chat' : `t${store.head.epoch}`,
      item: 'hello',
      ord: 1,
    }
    const run = [await ledger.build([mineDelta(ledger.open, [op])])]
    await ledger.commit(run[0])
    while (run.length < WRITE_EVERY && run.at(-1).epoch < epochs - 1) {
      const open = openAfter(run.at(-1))
      run.push(sealCheckpoint(open, draftCheckpoint(open, [], store.stateAt()), signer))
    }
    await store.commit(run.slice(1), Date.now())
    await store.certificates.add(run.filter(({ epoch }) => epoch < epochs - 1).map(certificateOf))
  }
  await store.close()
}

/** A node with that chain, behind a relay that counts the bytes each way. */
async function serve(epochs) {
  const dataDir = scratchDir()
  await chainOf(epochs, dataDir)
  const network = await networkFile(epochs, 3_600_000, Date.now(), SET)
  const node = await runNode(dataDir, ['--network', network])
  const relay = await relayTo(node.address)

  async function firstRead() {
    let client
    relay.bytes = 0
    const ms = await timeMs(async () => {
      client = await LightClient.open({ network, peers: [relay.address] })
      const { epoch, records } = await client.get(CHAT)
      if (epoch !== epochs - 1 || records.length !== 1) throw new Error(`the read at epoch ${epoch} is wrong`)
    })
    await client.close()
    return { ms, kB: relay.bytes / 1000 }
  }
  return { firstRead, stop: node.stop }
}

export async function run() {
  const served = [await serve(100_000), await serve(1000)]
  const [old, young] = await alternate(
    41,
    served.map(({ firstRead }) => firstRead),
    5,
  )
  for (const { stop } of served) await stop()
  const times = (samples) => samples.map(({ ms }) => ms)
  return [
    ratioRow(
      "A light client's first read at 100,000 epochs against 1,000",
      'ms',
      ['100,000', times(old)],
      ['1,000', times(young)],
      { atMost: 1.2 },
    ),
    row(
      'Its traffic at 100,000 epochs',
      old.map(({ kB }) => kB),
      'kB',
      { atMost: 100 },
      'both ways, with the handshake',
    ),
  ]
}
