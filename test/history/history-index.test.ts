import { rmSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { expect, onTestFinished, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { checkHistory, HistoryIndex } from '../../src/history/history-index.ts'
import { decodeDelta } from '../../src/protocol/delta.ts'
import { ChainStore } from '../../src/store/chain-store.ts'
import { logOp, signerOf, TestChain } from '../support/chain.ts'
import { codeFrom } from '../support/enclaves.ts'
import { pageOf } from '../support/history.ts'
import { dirWith } from '../support/nodes.ts'
import { scratchDir } from '../support/scratch.ts'

const WRITERS = ['a', 'b'].map(signerOf)
const KEYS = [0, 1, 2].map((topic) => logOp('', `${topic}`).key)
const SELECTIONS = [undefined, ...KEYS]
  .flatMap((key) => [undefined, ...WRITERS].map((signer) => ({ key, writer: signer?.publicKey })))
  .slice(1)
const quiet = TestChain.quiet()

const deltas = fc.array(fc.record({ writer: fc.nat(1), topics: fc.subarray([0, 1, 2], { minLength: 1 }) }), {
  maxLength: 3,
})
const epochs = fc.array(deltas, { minLength: 1, maxLength: 4 })
const move = fc.record({
  change: fc.oneof(
    { weight: 4, arbitrary: fc.record({ undo: fc.constant(0), epochs }) },
    { weight: 3, arbitrary: fc.record({ undo: fc.integer({ min: 1, max: 6 }), epochs }) },
    fc.record({ undo: fc.integer({ min: 1, max: 3 }), epochs: fc.constant([]) }),
    { weight: 2, arbitrary: fc.record({ keep: fc.integer({ min: 1, max: 8 }) }) },
  ),
  // The index may miss any number of changes, or be stopped part-way through them.
  next: fc.constantFrom('nothing', 'one step', 'restart', 'compare'),
  query: fc.record({
    from: fc.integer({ min: 10, max: 20 }),
    limit: fc.integer({ min: 1, max: 5 }),
    isBackwards: fc.boolean(),
  }),
})

async function levelled(index) {
  while (await index.step());
  return index
}

const found = (index, query) => index.page(query, (page) => page.map(({ id }) => toHex(id)))

test('after random writes, reorganisations and pruning, the index equals a scan of the chain', async () => {
  let serial = 0
  const seen = { undone: 0, pruned: 0 }
  await fc.assert(
    fc.asyncProperty(fc.array(move, { minLength: 4, maxLength: 12 }), async (moves) => {
      const dataDir = await dirWith(quiet)
      const store = await ChainStore.open(dataDir)
      const open = () => HistoryIndex.open(join(dataDir, 'history'), store)
      let [chain, index] = [quiet.fork(), await open()]
      async function compare(range) {
        await levelled(index)
        const held = chain.epochs.slice(store.oldest)
        for (const selection of SELECTIONS)
          for (const query of [{ from: 0, limit: 64, isBackwards: false }, range]) {
            const asked = { ...selection, to: 1000, ...query }
            expect(await found(index, asked)).toEqual(pageOf(held, asked).map(({ id }) => toHex(id)))
          }
        // Nothing is left of what was undone or pruned.
        const ops = held.flatMap((epoch) => epoch.deltas.flatMap((bytes) => decodeDelta(bytes).ops)).length
        expect(await checkHistory(index.db)).toEqual({ ops })
      }
      try {
        for (const { change, next, query } of moves) {
          if (change.keep) {
            while (store.oldest < chain.open.epoch - change.keep)
              await store.prune(chain.open.epoch - change.keep)
            seen.pruned += chain.epochs.slice(0, store.oldest).some((epoch) => epoch.deltas.length > 0)
          } else {
            const from = Math.max(12, store.oldest + 1, chain.open.epoch - change.undo)
            seen.undone += chain.epochs.slice(from).some((epoch) => epoch.deltas.length > 0)
            chain = chain.fork(from)
            const mined = ({ writer, topics }) =>
              chain.mine(
                topics.map((topic) => logOp(`${serial++}`, `${topic}`)),
                { signer: WRITERS[writer] },
              )
            for (const writes of change.epochs) chain.add(writes.map(mined))
            await (change.epochs.length > 0 ? store.commit(chain.epochs.slice(from), 0) : store.rewind(from))
          }
          if (next === 'one step') await index.step()
          if (next === 'restart') index = await index.db.close().then(open)
          if (next === 'compare') await compare(query)
        }
        await compare(moves[0].query)
      } finally {
        await Promise.all([index.db.close(), store.close()])
      }
    }),
    { numRuns: 40 },
  )
  expect(Math.min(seen.undone, seen.pruned)).toBeGreaterThan(10)
})

async function indexOn(chain, dataDir = scratchDir()) {
  const store = await ChainStore.open(await dirWith(chain))
  const index = await HistoryIndex.open(join(dataDir, 'history'), store)
  onTestFinished(() => Promise.all([index.db.close(), store.close()]))
  return { store, index }
}

const WHOLE = { key: logOp('').key, from: 0, to: 10_000, limit: 64, isBackwards: false }

test('a chain that is synced again from further back is indexed from there', async () => {
  const [chain, dataDir] = [quiet.fork(), scratchDir()]
  for (const item of 'abcd') chain.write(item)
  const pruned = await indexOn(chain, dataDir)
  await pruned.store.prune(14)
  expect(await found(await levelled(pruned.index), WHOLE)).toHaveLength(2)
  await pruned.index.db.close()
  expect(await found(await levelled((await indexOn(chain, dataDir)).index), WHOLE)).toHaveLength(4)
})

test('a page that the index has not reached is refused, and never short', async () => {
  const chain = quiet.fork()
  for (let i = 0; i < 1100; i++) chain.write(`${i}`, 0)
  const { index } = await indexOn(chain)
  const newest = { ...WHOLE, limit: 1, isBackwards: true }
  expect(await found(index, newest)).toBeNull()
  expect(await found(index, { ...newest, to: 100 })).toEqual([toHex(chain.epochs[100].deltaIds[0])])
  expect(await found(index, newest)).toEqual([toHex(chain.head.deltaIds[0])])
})

test('a check finds a lost hint or record, and a store that cannot be opened is built again', async () => {
  const [chain, dataDir] = [quiet.fork(), scratchDir()]
  for (const item of 'ab') chain.write(item)
  const { db } = await levelled((await indexOn(chain, dataDir)).index)
  for (const table of 'bekw') {
    const [key] = await db.keys({ gte: Buffer.from(table), lte: Buffer.from('~'), limit: 1 })
    const value = db.get(key)
    await db.write((batch) => batch.delete(key))
    expect([table, await codeFrom(checkHistory(db))]).toEqual([table, 'STORE_DAMAGED'])
    await db.write((batch) => batch.put(key, value))
  }
  await db.close()
  rmSync(join(dataDir, 'history', 'CURRENT'))
  expect(await found((await indexOn(chain, dataDir)).index, WHOLE)).toHaveLength(2)
})
