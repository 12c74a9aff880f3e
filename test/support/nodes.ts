// Real nodes in the test's own process: LevelDB on disk, libp2p over loopback TCP, worker threads.
import { pino } from 'pino'
import { onTestFinished } from 'vitest'
import { NodeApi } from '../../src/client/node-api.ts'
import { toHex } from '../../src/core/bytes.ts'
import { dataFiles } from '../../src/files/data-dir.ts'
import { readSecret } from '../../src/files/secret-file.ts'
import { ENCLAVES } from '../../src/logs/enclave/service.ts'
import { startNode } from '../../src/node/node.ts'
import { DEFAULT_SETTINGS } from '../../src/node/settings.ts'
import { decodeDelta } from '../../src/protocol/delta.ts'
import { ChainStore } from '../../src/store/chain-store.ts'
import { ThreadPool } from '../../src/threads/thread-pool.ts'
import { scratchDir, until } from './scratch.ts'

export const isSoak = process.env.JOINDAG_SOAK === '1'
export const threads = new ThreadPool(2)

/** Long enough that an epoch stays as it is for a whole test. */
export const HOUR_MS = 3_600_000

/**
 * A network whose clock is `share` of the way through `epoch`. It runs while nodes start, so a test that must
 * write in that very epoch gives a negative share: the epoch then gathers for that much longer.
 */
export function networkAt(epoch, epochMs, share = 0) {
  return {
    name: 'test',
    bootstrap: [],
    schedule: { epoch, epochMs, opensAtMs: Math.round(Date.now() - share * epochMs) },
  }
}

/** A data directory that holds the chain, as if for `heldMs`. */
export async function dirWith(chain, heldMs = 0) {
  const dataDir = scratchDir()
  const store = await ChainStore.open(dataDir)
  for (let i = 0; i < chain.epochs.length; i += 500)
    await store.commit(chain.epochs.slice(i, i + 500), Date.now() - heldMs)
  await store.close()
  return dataDir
}

export async function testNode(config, { chain, ...given } = {}) {
  const dataDir = given.dataDir ?? (chain ? await dirWith(chain) : scratchDir())
  const logs = []
  const log = pino({ level: 'info' }, { write: (line) => logs.push(JSON.parse(line)) })
  const settings = { ...DEFAULT_SETTINGS, api: '127.0.0.1:0', discovery: false, ...given, dataDir }
  const node = await startNode(settings, { config, threads, log })
  onTestFinished(node.stop)
  const { engine, network, setup } = node.peer
  const url = `http://${node.api}`
  return {
    ...node,
    enclaves: node.running(ENCLAVES),
    dataDir,
    url,
    logs,
    engine,
    store: setup.store,
    address: network.addresses[0],
    links: () => network.links,
    client: new NodeApi(url, { token: toHex(await readSecret(dataFiles(dataDir).token)) }),
    logged: (pattern) => logs.find(({ msg, reason }) => pattern.test(`${msg}: ${reason}`)),
  }
}

export const headOf = (node) => node.engine.chain.head
export const idOf = (entry) => (entry ? toHex(entry.id) : 'none')

/** Waits until all the nodes have one head, at `epoch` or later. */
export function agreement(nodes, epoch = 0) {
  return until(() => {
    const [first, ...rest] = nodes.map(headOf)
    return first?.epoch >= epoch && rest.every((head) => idOf(head) === idOf(first)) && first
  })
}

export const reaches = (node, proved) =>
  until(() => idOf(node.store.entry(proved.epoch)) === idOf(proved) && headOf(node)?.epoch >= proved.epoch)

/** The item of every LOG op in these epochs, as often as it is included. */
export function loggedItems(epochs) {
  const ops = epochs.flatMap(({ deltas }) => deltas.flatMap((delta) => decodeDelta(delta).ops))
  return ops.filter(({ tag }) => tag.name === 'log').map(({ fields }) => Buffer.from(fields.item).toString())
}

export function epochsIn(store) {
  return Array.from({ length: store.head.epoch + 1 - store.oldest }, (_, i) =>
    store.epochBytes(store.oldest + i),
  )
}

export async function metric(url, name) {
  const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n')
  return lines
    .filter((line) => line.startsWith(`joindag_${name}`))
    .reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0)
}
