import { expect, onTestFinished, test, vi } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { connect } from '../../src/exports/client.ts'
import { HISTORY } from '../../src/history/service.ts'
import { EventStreams } from '../../src/http/event-streams.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { textsOf } from '../support/history.ts'
import { CHAT, light } from '../support/light.ts'
import { dirWith, HOUR_MS, networkAt, reaches, testNode } from '../support/nodes.ts'
import { joindag } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { serving } from '../support/test-peer.ts'

const KEY = toHex(logOp('').key)

function chainOf(items) {
  const chain = TestChain.quiet()
  for (const item of items) chain.write(item)
  return chain
}

async function get(node, query) {
  const response = await fetch(`${node.url}/v1/history?${query}`)
  return { status: response.status, ...(await response.json()) }
}

/** The events so far, as `[name, data, id]`. */
async function following(node, query, headers = {}) {
  const stop = new AbortController()
  onTestFinished(() => stop.abort())
  const response = await fetch(`${node.url}/v1/history/follow?${query}`, { headers, signal: stop.signal })
  const pieces = []
  const sink = new WritableStream({ write: (piece) => void pieces.push(piece) })
  response.body.pipeTo(sink).catch(() => {})
  const events = () =>
    [...String(Buffer.concat(pieces)).matchAll(/event: (\w+)\n(?:id: (.*)\n)?data: (.*)\n\n/g)].map(
      ([, name, id, data]) => [name, JSON.parse(data), id],
    )
  return (count) => until(() => events().length >= count && events())
}

test('`next` leads through the pages, forwards and backwards', async () => {
  const node = await testNode(networkAt(17, HOUR_MS), { chain: chainOf('abcde') })
  for (const [more, bound, pages] of [
    ['', 'from', ['ab', 'cd', 'e']],
    ['&backwards=true', 'to', ['de', 'bc', 'a']],
  ]) {
    const seen = []
    for (let next; next !== null; ) {
      const page = await get(node, `key=${KEY}&limit=2${more}${next ? `&${bound}=${next}` : ''}`)
      seen.push(page.entries.map(({ itemText }) => itemText).join(''))
      next = page.next
    }
    expect(seen).toEqual(pages)
  }
  expect(await get(node, `key=${KEY}&epoch=12`)).toMatchObject({
    epoch: 12,
    entries: [{ itemText: 'a' }],
    next: null,
  })
  expect(await get(node, `key=${KEY}&from=99`)).toMatchObject({ deltas: [], proof: null, next: null })
  for (const query of [
    '',
    'key=00',
    `key=${KEY}&limit=0`,
    `key=${KEY}&limit=65`,
    `key=${KEY}&backwards=maybe`,
  ])
    expect([query, (await get(node, query)).status]).toEqual([query, 400])
  expect((await get(node, `key=${KEY}&epoch=99`)).status).toBe(404)
})

test('before the first checkpoint a history is empty', async () => {
  const node = await testNode(networkAt(0, HOUR_MS))
  expect(await get(node, `key=${KEY}`)).toMatchObject({ status: 200, epoch: null, entries: [] })
  expect(await joindag(['history', KEY, '--api', node.url])).toMatchObject({ code: 0, stdout: '' })
})

test('followers by HTTP, through a node and by libp2p are each told what a reorganisation undoes', async () => {
  const [first, second] = [chainOf('ab'), chainOf('a')]
  second.write('heavier', 5)
  const node = await testNode(networkAt(14, HOUR_MS), { chain: first })
  const stop = new AbortController()
  onTestFinished(() => stop.abort())
  const clients = [
    connect(node.url),
    await light(networkAt(14, 400), [node], { maxAgeMs: Infinity, reorgWindow: Infinity }),
  ]
  const followers = clients.map((client) => client.follow(CHAT, { signal: stop.signal }))
  const two = async (changes) => [(await changes.next()).value, (await changes.next()).value]
  const events = await following(node, `key=${KEY}`)
  const before = await events(3)
  expect(before.map(([name]) => name)).toEqual(['proof', 'entry', 'entry'])
  for (const changes of followers)
    expect(textsOf((await two(changes)).map(({ entry }) => entry))).toEqual(['a', 'b'])

  await (await serving(second)).join(node)
  await reaches(node, second.head)
  for (const changes of followers) {
    const [undo, { entry }] = await two(changes)
    expect([undo.fromEpoch, textsOf([...undo.entries, entry])]).toEqual([13, ['b', 'heavier']])
  }
  expect((await events(6)).slice(3)).toMatchObject([
    ['undo', { fromEpoch: 13, entries: [{ itemText: 'b' }] }, expect.any(String)],
    ['proof', { root: toHex(second.head.root) }, undefined],
    ['entry', { itemText: 'heavier' }, expect.any(String)],
  ])

  // One that was away remembers no entries, so it is told to drop all that the fork could have reached.
  const resumed = await (await following(node, `key=${KEY}`, { 'last-event-id': before[2][2] }))(4)
  expect(resumed.map(([name, { itemText }]) => itemText ?? name)).toEqual(['undo', 'proof', 'a', 'heavier'])
  expect(resumed[0][1].fromEpoch).toBeLessThanOrEqual(12)
  expect((await fetch(`${node.url}/v1/history/follow?key=${KEY}&after=x`)).status).toBe(400)
})

test('a pruned node says how far back it reaches, in each way that it can be asked', async () => {
  const chain = chainOf('abc').skip(20)
  chain.write('d')
  const node = await testNode(networkAt(36, HOUR_MS), {
    dataDir: await dirWith(chain, 2 * HOUR_MS),
    retention: 16,
  })
  await until(() => node.store.oldest === 20)
  expect(await get(node, `key=${KEY}`)).toMatchObject({ oldestEpoch: 20, entries: [{ itemText: 'd' }] })
  expect((await (await following(node, `key=${KEY}`))(1))[0]).toEqual([
    'pruned',
    { oldestEpoch: 20 },
    undefined,
  ])
  const history = (...more) => joindag(['history', KEY, '--api', node.url, ...more])
  const saysSo = expect.stringContaining('starts at epoch 20')
  expect(await history()).toMatchObject({ code: 0, stdout: expect.stringContaining('"d"'), stderr: saysSo })
  expect(await history('--from', 5)).toMatchObject({ code: 1, stdout: '', stderr: saysSo })
})

test('the search for the last entries ends when its follower leaves', async () => {
  const node = await testNode(networkAt(212, HOUR_MS), { chain: chainOf(Array(200).fill('a')) })
  const { index } = node.running(HISTORY)
  const [page, stop] = [index.page.bind(index), new AbortController()]
  const left = Promise.withResolvers()
  const pages = vi.spyOn(index, 'page').mockImplementation(async (...asked) => {
    stop.abort()
    await left.promise
    return page(...asked)
  })
  const admit = vi.spyOn(EventStreams.prototype, 'admit')
  onTestFinished(() => admit.mockRestore())
  const url = `${node.url}/v1/history/follow?key=${KEY}&last=1000`
  await expect(fetch(url, { signal: stop.signal })).rejects.toThrow('abort')
  await until(() => admit.mock.results[0].value.aborted)
  left.resolve()
  await until(() => admit.mock.calls[0][1].sent)
  expect(pages).toHaveBeenCalledTimes(1)
})
