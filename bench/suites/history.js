import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { connect } from '../../dist/exports/client.js'
import { HistoryIndex } from '../../dist/history/history-index.js'
import { startNode } from '../../dist/node/node.js'
import { settingsFrom } from '../../dist/node/settings.js'
import { verifyEpoch } from '../../dist/protocol/verify.js'
import { alternate, format, ratioRow, row, scratchDir, timeMs } from '../measure.js'
import { atRest, networkFile, runNode } from '../processes.js'
import { Ledger, signer } from '../workload.js'

const OPS_PER_EPOCH = 512
const CHAT = { tag: 'log', scope: 'bench', topic: 'chat' }

/** Full epochs, each with one message at one key. It is indexed only afterwards, as an existing store would be. */
async function archiveOf(ops) {
  const dataDir = scratchDir()
  const ledger = await Ledger.create(dataDir)
  for (let i = 0; i < ops / OPS_PER_EPOCH; i++) {
    const also = { ...CHAT, item: `message ${i}` }
    await ledger.commit(await ledger.build(ledger.workload.deltas(ledger.open, { also })))
  }
  const index = await HistoryIndex.open(join(dataDir, 'history'), ledger.store)
  const buildMs = await timeMs(async () => {
    while (await index.step());
  })
  return { dataDir, ledger, index, buildMs, epochs: Math.floor(ops / OPS_PER_EPOCH) }
}

/** An epoch as `growth` times it, and then its indexing. */
function epochsWithIndexing({ ledger, index }) {
  async function epoch() {
    const { open } = ledger
    const deltas = ledger.workload.deltas(open, { rewrite: true })
    return timeMs(async () => ledger.commit(verifyEpoch(open, await ledger.build(deltas))))
  }
  return alternate(41, [epoch, () => timeMs(() => index.step())])
}

/** 64 deltas from a place that moves through the chain, by HTTP from another process, and verified. */
function paging(url, epochs, read) {
  const client = connect(url)
  let turn = 0
  return () =>
    timeMs(async () => {
      const fromEpoch = 12 + ((turn++ * 7919) % (epochs - 64))
      let count = 0
      for await (const _ of read(client, fromEpoch)) count++
      if (count < 64) throw new Error(`a page has ${count} entries`)
    })
}

const PAGES = {
  key: (client, fromEpoch) => client.history(CHAT, { fromEpoch, toEpoch: fromEpoch + 63 }),
  writer: (client, fromEpoch) =>
    client.history(null, { writer: signer.publicKey, fromEpoch, toEpoch: fromEpoch }),
}

/** The same deltas go to two running nodes in turn. */
async function admissions({ dataDir }, network, deltas) {
  const nodes = []
  for (const history of [true, false]) {
    const copy = scratchDir()
    cpSync(dataDir, copy, { recursive: true })
    nodes.push(
      await startNode(settingsFrom({ dataDir: copy, network, history, api: '0', logLevel: 'silent' })),
    )
  }
  const submitting =
    ({ peer }, left = [...deltas]) =>
    async () => {
      const ms = await timeMs(async () => {
        const { verdict, message } = await peer.submit(left.pop().bytes)
        if (verdict !== 'accept') throw new Error(`a delta was not accepted: ${message}`)
      })
      return 1000 * ms
    }
  // The one that goes second finds the delta in the processor's cache, so they take turns at that.
  const [on, off] = nodes.map((node) => submitting(node))
  const [a, b, c, d] = await alternate(51, [on, off, off, on], 13)
  for (const node of nodes) await node.stop()
  return [a.map((us, i) => (us + d[i]) / 2), b.map((us, i) => (us + c[i]) / 2)]
}

export async function run() {
  const [large, small] = [await archiveOf(1_000_000), await archiveOf(100_000)]
  const [epochs, indexings] = await epochsWithIndexing(small)
  const deltas = [1, 2].flatMap(() => small.ledger.workload.deltas(small.ledger.open))
  const nodes = []
  for (const archive of [large, small]) {
    const { dataDir, ledger, index } = archive
    archive.network = await networkFile(ledger.open.epoch, 3_600_000)
    await Promise.all([ledger.store.close(), index.db.close()])
    if (archive === small) archive.admissions = await admissions(archive, archive.network, deltas)
    nodes.push({ ...archive, ...(await runNode(dataDir, ['--network', archive.network])) })
  }
  await Promise.all(nodes.map(atRest))
  const rows = []
  for (const [name, read] of Object.entries(PAGES)) {
    const [atMillion, before] = await alternate(
      101,
      nodes.map(({ url, epochs }) => paging(url, epochs, read)),
      10,
    )
    const title = `A page of a ${name}'s history at 1,000,000 ops against 100,000`
    rows.push(ratioRow(title, 'ms', ['1,000,000 ops', atMillion], ['100,000', before], { atMost: 1.5 }))
  }
  for (const { stop } of nodes) await stop()
  const [on, off] = small.admissions
  return [
    ...rows,
    ratioRow(
      'Indexing a full epoch, against the rest of its work',
      'ms',
      ['indexing', indexings],
      ['the rest', epochs],
      { atMost: 0.1 },
    ),
    ratioRow('Admission with the history on, against off', 'µs', ['on', on], ['off', off], { atMost: 1.05 }),
    row(
      'Index an existing store of 1,000,000 ops',
      [large.buildMs / 1000],
      's',
      {},
      `${format(1e9 / large.buildMs)} ops a second`,
    ),
  ]
}
