import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { createSigner } from '../../dist/client/client.js'
import { toHex } from '../../dist/core/bytes.js'
import { LightClient } from '../../dist/exports/light.js'
import { writeNetworkFile } from '../../dist/files/network-file.js'
import { draftCheckpoint, sealCheckpoint } from '../../dist/protocol/build.js'
import { openAfter } from '../../dist/protocol/epoch.js'
import { NotarySet } from '../../dist/protocol/notaries/set.js'
import { signVote } from '../../dist/protocol/notaries/vote.js'
import { alternate, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { runNode } from '../processes.js'
import { Ledger, mineDelta, signer } from '../workload.js'

const NOTARIES = [signer, ...[2, 3, 4].map((n) => createSigner(new Uint8Array(32).fill(n)))]
const SET = new NotarySet({ keys: NOTARIES.map(({ publicKey }) => toHex(publicKey)), from: 0 })
const CHAT = { tag: 'log', scope: 'bench', topic: 'chat' }
const WRITE_EVERY = 100

function certificateOf(anchor) {
  const vote = {
    network: 'bench',
    setHash: SET.hash,
    from: 0,
    height: anchor.epoch,
    round: 0,
    phase: 'precommit',
  }
  const signed = NOTARIES.slice(0, SET.quorum).map((each) =>
    signVote({ ...vote, decision: { anchor, next: null } }, each),
  )
  return { ...signed[0], signatures: new Map(signed.flatMap(({ signatures }) => [...signatures])) }
}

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
  const [dataDir, network] = [scratchDir(), join(scratchDir(), 'network.yaml')]
  await chainOf(epochs, dataDir)
  const schedule = { epoch: epochs, opensAtMs: Date.now(), epochMs: 3_600_000 }
  await writeNetworkFile(network, { name: 'bench', bootstrap: [], schedule, notaries: SET })
  const node = await runNode(dataDir, ['--network', network])
  const meter = { bytes: 0 }
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({
      port: Number(/tcp\/(\d+)/.exec(node.address)[1]),
      host: '127.0.0.1',
      noDelay: true,
    })
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('data', ({ length }) => {
        meter.bytes += length
      })
      from.on('error', () => to.destroy()).pipe(to)
    }
  })
  await once(relay.listen(0, '127.0.0.1').unref(), 'listening')
  const peers = [node.address.replace(/tcp\/\d+/, `tcp/${relay.address().port}`)]

  async function firstRead() {
    let client
    meter.bytes = 0
    const ms = await timeMs(async () => {
      client = await LightClient.open({ network, peers })
      const { epoch, records } = await client.get(CHAT)
      if (epoch !== epochs - 1 || records.length !== 1) throw new Error(`the read at epoch ${epoch} is wrong`)
    })
    await client.close()
    return { ms, kB: meter.bytes / 1000 }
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
