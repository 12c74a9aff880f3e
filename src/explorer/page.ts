import './no-eval.ts'
import { Client } from '../client/client.ts'
import { httpSource } from '../client/http-source.ts'
import type { Miner } from '../client/miner.ts'
import { NodeApi, type Status } from '../client/node-api.ts'
import { toHex } from '../core/bytes.ts'
import { sleep } from '../runtime/sleep.ts'
import { agentsView } from './agents-view.ts'
import { anchorsView } from './anchors-view.ts'
import { fill, h } from './dom.ts'
import { epochsView } from './epochs-view.ts'
import { Jobs } from './jobs.ts'
import { networkView } from './network-view.ts'
import { readView } from './read-view.ts'
import type { RecentEpochs, View } from './view.ts'
import { writeView } from './write-view.ts'

const POLL_MS = 500

const node = new NodeApi(new URL('.', location.href).href)
const jobs = new Jobs()
const miner: Miner = { lanes: 1, search: (...range) => jobs.run('search', ...range) }
const tools = { node, jobs, client: new Client(httpSource(node), miner) }
const views = new Map<string, View>([
  ['epochs', epochsView(tools)],
  ['read', readView(tools)],
  ['write', writeView(tools)],
  ['anchors', anchorsView(tools)],
  ['agents', agentsView(tools)],
  ['network', networkView(tools)],
])
const main = document.querySelector('main')!
const summary = document.querySelector('#summary')!
let latest: { status: Status; epochs: RecentEpochs; version: string; isComplete: boolean } | undefined

function show(): void | Promise<void> {
  const [asked = '', argument = ''] = location.hash.slice(1).split('/')
  const name = views.has(asked) ? asked : 'epochs'
  const view = views.get(name)!
  if (main.firstChild !== view.element) fill(main, view.element)
  for (const link of document.querySelectorAll('nav a'))
    link.ariaCurrent = link.getAttribute('href') === `#${name}` ? 'page' : null
  return latest && view.update?.(latest.status, latest.epochs, argument)
}

async function poll(): Promise<void> {
  const status = await node.status()
  const { network, head, peers, synced, open, notaries } = status
  const stalled = notaries?.finality === 'stalled' ? ' · finality stalled' : ''
  const version = head ? toHex(head.id) : ''
  // Rivals for an epoch can still come just after its head does, so each list is fetched twice.
  if (latest?.version !== version || !latest.isComplete) {
    latest = { status, version, isComplete: latest?.version === version, epochs: await node.recentEpochs() }
  }
  latest.status = status
  fill(
    summary,
    `${network} · epoch ${open.epoch} open · ${peers} ${peers === 1 ? 'peer' : 'peers'} · ${synced ? 'synced' : 'not synced'}${stalled}`,
  )
  await show()
}

const report = (): void =>
  void fill(summary, h('span', { class: 'bad', role: 'alert' }, 'The node does not answer. Trying again…'))

addEventListener('hashchange', () => show()?.catch(report))
show()
for (;;) {
  if (!document.hidden || !latest) await poll().catch(report)
  await sleep(POLL_MS)
}
