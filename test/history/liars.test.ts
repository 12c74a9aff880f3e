// A light client's history is true and whole while one of its peers is honest.
import { expect, onTestFinished, test, vi } from 'vitest'
import { connect } from '../../src/exports/client.ts'
import { historyProtocol } from '../../src/net/names.ts'
import { alice, logOp, TestChain } from '../support/chain.ts'
import { codeFrom, testServer } from '../support/enclaves.ts'
import { all, pageOf, textsOf, withHistory } from '../support/history.ts'
import { CHAT, light } from '../support/light.ts'
import { dirWith, HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'
import { honestly, STALL, serving, testPeer } from '../support/test-peer.ts'

const ITEMS = Array.from({ length: 150 }, (_, i) => `${i}`)
const truth = TestChain.quiet()
for (const item of ITEMS) truth.write(item)
const END = truth.open.epoch
const config = () => networkAt(END, HOUR_MS)

/** Valid, signed and mined, but in no checkpoint. */
const invented = (epoch, item = 'invented') => truth.fork(epoch).mine([logOp(item)]).bytes
const epochOf = (bytes) => Buffer.from(bytes).readUInt32LE(1)
const withDeltas = (change) => (answer, asked) => ({ ...answer, deltas: change(answer.deltas, asked) })
const without = (epochs) => (_, asked) =>
  pageOf(
    truth.epochs.filter(({ epoch }) => !epochs.includes(epoch)),
    asked,
  ).map(({ bytes }) => bytes)

const LIES = {
  'alters an entry': [
    withDeltas((deltas) => deltas.with(0, invented(epochOf(deltas[0]), 'altered'))),
    /does not include/,
  ],
  'alters a byte': [withDeltas((deltas) => deltas.with(0, deltas[0].with(12, ~deltas[0][12]))), /is invalid/],
  'invents a page': [
    withDeltas((deltas) => deltas.map((bytes) => invented(epochOf(bytes)))),
    /does not include/,
  ],
  'reorders entries': [withDeltas((deltas) => deltas.toReversed()), /out of order/],
  'repeats an entry': [withDeltas((deltas) => [deltas[0], ...deltas.slice(0, -1)]), /out of order/],
  'gives another key’s entry': [
    withDeltas(() => [truth.fork(20).mine([logOp('a', 'other')]).bytes]),
    /not asked for/,
  ],
  'leaves out some': [withDeltas(without([13, 100, END - 1])), /leaves out/],
  'leaves out all': [withDeltas(() => []), /leaves out/],
  'gives one entry a page': [withDeltas((deltas) => deltas.slice(0, 1)), /leaves out/],
  'sends junk': [() => Uint8Array.of(1, 2, 3), /malformed/],
  'says that it has pruned everything': [(answer) => ({ ...answer, deltas: [], oldest: END }), null],
  'says that it is on another chain, and invents': [
    (answer) => ({
      deltas: answer.deltas.map((bytes) => invented(epochOf(bytes))),
      isLevel: false,
      oldest: 0,
      newest: 3,
    }),
    /slow or behind/,
  ],
}

test.each(Object.entries(LIES))('a peer that %s is caught or outvoted', async (_, [lie, warning]) => {
  const honest = await testNode(config(), { chain: truth })
  for (const options of [{}, { last: 70 }]) {
    const liar = await withHistory(await serving(truth), () => truth, lie)
    const client = await light(config(), [liar, honest])
    expect(textsOf(await all(client.history(CHAT, options)))).toEqual(ITEMS.slice(-(options.last ?? 150)))
    expect(liar.pages.length).toBeGreaterThan(0)
    expect(client.warnings).toEqual(warning ? [expect.stringMatching(warning)] : [])
    expect(client.warnings.join()).not.toContain(honest.peer.network.peerId)
  }
})

test('three liars that agree, and answer first, cannot hide a writer’s latest', async () => {
  const liars = await Promise.all(
    [1, 2, 3].map(async () => withHistory(await serving(truth), () => truth, withDeltas(without([END - 1])))),
  )
  const honest = await withHistory(
    await serving(truth),
    () => truth,
    async (answer) => {
      await until(() => liars.every(({ pages }) => pages.length > 0))
      return answer
    },
  )
  const client = await light(config(), [...liars, honest])
  expect(textsOf([await client.latest(CHAT, { writer: alice.publicKey })])).toEqual(['149'])
  expect(client.warnings.filter((text) => /leaves out/.test(text))).toHaveLength(3)
})

test('a peer that never answers is gone on without, page after page', async () => {
  const silent = await withHistory(
    await serving(truth),
    () => truth,
    () => STALL,
  )
  const client = await light(config(), [silent, await testNode(config(), { chain: truth })])
  expect(textsOf(await all(client.history(CHAT)))).toEqual(ITEMS)
  expect(client.warnings).toEqual([expect.stringContaining(`${silent.id}: it is slow`)])
})

test('an honest peer that gets the head late is waited for, so a follower has no gap', async () => {
  let held = truth.fork(END - 1)
  const honest = await withHistory(await testPeer((message) => honestly(held, message)), () => held)
  const liar = await withHistory(await serving(truth), () => truth, withDeltas(without([END - 1])))
  const client = await light(config(), [liar, honest])
  const first = client.follow(CHAT, { fromEpoch: END - 1 }).next()
  await until(() => honest.pages.length > 2)
  held = truth
  expect(textsOf([(await first).value.entry])).toEqual(['149'])
})

test('a cursor from a lost fork is undone, even by a client whose anchor is too late to check it', async () => {
  const fork = truth.fork(20)
  fork.write('orphan')
  const stray = await testNode(networkAt(21, HOUR_MS), { chain: fork })
  const given = connect(stray.url).follow(CHAT)
  const changes = []
  while (changes.length < 9) changes.push((await given.next()).value)
  let held = changes.map(({ entry }) => entry)
  expect(textsOf(held).at(-1)).toBe('orphan')

  const client = await light(config(), [await testNode(config(), { chain: truth })], {
    anchor: truth.epochs[100],
  })
  for await (const change of client.follow(CHAT, { after: changes.at(-1).cursor })) {
    held = change.entry ? [...held, change.entry] : held.filter(({ epoch }) => epoch < change.fromEpoch)
    if (change.entry?.epoch === END - 1) break
  }
  expect(textsOf(held)).toEqual(ITEMS)
})

test('pruned peers say how far back they reach, and one archive among them is enough', async () => {
  const prunedTo = async (retention) => {
    const node = await testNode(config(), { dataDir: await dirWith(truth, 2 * HOUR_MS), retention })
    await until(() => node.store.oldest === END - retention)
    return node
  }
  const [short, long, archive] = [
    await prunedTo(20),
    await prunedTo(50),
    await testNode(config(), { chain: truth }),
  ]
  expect(textsOf(await all((await light(config(), [short, archive])).history(CHAT)))).toEqual(ITEMS)
  const anchor = truth.epochs[END - 2]
  for (const client of [connect(long.url), await light(config(), [short, long], { anchor })]) {
    await expect(all(client.history(CHAT))).rejects.toThrow(`starts at epoch ${END - 50}`)
    await expect(client.latest(null, { writer: new Uint8Array(32) })).rejects.toThrow(
      `starts at epoch ${END - 50}`,
    )
    expect(textsOf(await all(client.history(CHAT, { fromEpoch: END - 50 })))).toEqual(ITEMS.slice(-50))
    expect(textsOf([await client.latest(CHAT)])).toEqual(['149'])
  }
})

test('peers that keep no history are passed over, and named if there are no others', async () => {
  const [bare, full] = [
    await testNode(config(), { chain: truth, history: false }),
    await testNode(config(), { chain: truth }),
  ]
  for (const client of [connect(bare.url), await light(config(), [bare])])
    expect(await codeFrom(client.latest(CHAT))).toBe('NO_HISTORY')
  const client = await light(config(), [bare, full])
  expect([textsOf([await client.latest(CHAT)]), client.warnings]).toEqual([['149'], []])
})

test('a node that alters, invents or reorders entries is caught by its own root', async () => {
  const node = await testNode(config(), { chain: truth })
  const hex = (bytes) => Buffer.from(bytes).toString('hex')
  const absent = async () => (await node.client.proof([logOp('a', 'none').key])).proof
  for (const change of [
    (page) => ({ ...page, deltas: page.deltas.with(0, hex(invented(12))) }),
    (page) => ({ ...page, deltas: page.deltas.toReversed() }),
    (page) => ({ ...page, proof: null }),
    async (page) => ({ ...page, proof: hex(await absent()) }),
  ]) {
    const { url } = await testServer(async (_, request) => {
      const answer = await (await fetch(node.url + request.url)).json()
      return [200, {}, JSON.stringify(answer.deltas ? await change(answer) : answer)]
    })
    expect(await codeFrom(all(connect(url).history(CHAT)))).toBe('FALSE_ANSWER')
  }
})

test('a follower waits while the only peer that keeps a history is away', async () => {
  const [bare, full] = [await serving(truth), await withHistory(await serving(truth), () => truth)]
  const client = await light(config(), [bare, full])
  const outage = Promise.withResolvers()
  const changes = client.follow(CHAT, { onOutage: outage.resolve })
  for (let i = 0; i < 64; i++) await changes.next()
  await full.host.unhandle(historyProtocol('test'))
  const next = changes.next()
  expect((await Promise.race([outage.promise, next])).code).toBe('NO_PEER')
  await withHistory(full, () => truth)
  expect(textsOf([(await next).value.entry])).toEqual(['64'])
})

test('a peer that is behind cannot spoil a read with entries from before the others’ history', async () => {
  const pruned = await withHistory(
    await serving(truth),
    () => truth,
    (answer, asked) => ({
      ...answer,
      deltas: pageOf(truth.epochs.slice(END - 20), asked).map(({ bytes }) => bytes),
      oldest: END - 20,
    }),
  )
  const behind = await withHistory(await serving(truth), () => truth.fork(100))
  const client = await light(config(), [pruned, behind])
  for (const options of [{}, { last: 30 }]) {
    const told = []
    const entries = await all(client.history(CHAT, { ...options, onPruned: (epoch) => told.push(epoch) }))
    expect([told, textsOf(entries)]).toEqual([[END - 20], ITEMS.slice(-20)])
  }
})

test('asking a dozen peers at once draws no warning from Node', async () => {
  const peers = []
  while (peers.length < 12) peers.push(await withHistory(await serving(truth), () => truth))
  const warn = vi.spyOn(process, 'emitWarning')
  onTestFinished(() => warn.mockRestore())
  const client = await light(config(), peers)
  await until(async () => (await client.latest(CHAT)) && peers.every(({ pages }) => pages.length > 0))
  expect(warn.mock.calls).toEqual([])
})
