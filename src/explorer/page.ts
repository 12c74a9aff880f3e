import './no-eval.ts'
import { Client } from '../client/client.ts'
import { httpSource } from '../client/http-source.ts'
import type { Miner } from '../client/miner.ts'
import { NodeApi, type Status } from '../client/node-api.ts'
import { toHex } from '../core/bytes.ts'
import { sleep } from '../runtime/sleep.ts'
import { agentsView } from './agents-view.ts'
import { anchorsView } from './anchors-view.ts'
import { deltaView } from './delta-view.ts'
import { fill, h } from './dom.ts'
import { epochsView } from './epochs-view.ts'
import { feedView } from './feed-view.ts'
import { keyView, writerView } from './history-views.ts'
import { Jobs } from './jobs.ts'
import { Network } from './network.ts'
import { networkView } from './network-view.ts'
import { notariesView } from './notaries-view.ts'
import { readView } from './read-view.ts'
import { searchView } from './search-view.ts'
import { valuesOf } from './tag-form.ts'
import type { RecentEpochs, View } from './view.ts'
import { writeView } from './write-view.ts'

const POLL_MS = 500

const node = new NodeApi(new URL('.', location.href).href)
const jobs = new Jobs()
const miner: Miner = { lanes: 1, search: (...range) => jobs.run('search', ...range) }
const tools = { node, jobs, client: new Client(httpSource(node), miner), network: new Network(node) }
const views = new Map<string, View>([
  ['feed', feedView(tools)],
  ['search', searchView(tools)],
  ['epochs', epochsView(tools)],
  ['delta', deltaView(tools)],
  ['key', keyView(tools)],
  ['writer', writerView(tools)],
  ['notaries', notariesView(tools)],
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
  const [asked = '', ...rest] = location.hash.slice(1).split('/')
  const name = views.has(asked) ? asked : 'feed'
  const view = views.get(name)!
  if (main.firstChild !== view.element) fill(main, view.element)
  for (const link of document.querySelectorAll('nav a'))
    link.ariaCurrent = link.getAttribute('href') === `#${name}` ? 'page' : null
  return latest && view.update?.(latest.status, latest.epochs, rest.join('/'))
}

async function poll(): Promise<void> {
  const [status] = await Promise.all([node.status(), tools.network.load()])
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

addEventListener('hashchange', () => {
  scrollTo(0, 0)
  show()?.catch(report)
})
document.querySelector<HTMLFormElement>('#search')!.addEventListener('submit', function (event) {
  event.preventDefault()
  location.hash = `search/${encodeURIComponent(valuesOf(this).query!.trim().toWellFormed())}`
})
show()
for (;;) {
  if (!document.hidden || !latest) await poll().catch(report)
  await sleep(POLL_MS)
}
