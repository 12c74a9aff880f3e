import fc from 'fast-check'
import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { entryOf } from '../../src/protocol/chain-view.ts'
import { CHAIN_FORMAT, ChainStore, chainPath } from '../../src/store/chain-store.ts'
import { checkStore } from '../../src/store/check.ts'
import { Database, keyIn } from '../../src/store/database.ts'
import { rebuildChain } from '../../src/store/rebuild-chain.ts'
import { op, signerOf, TestChain } from '../support/chain.ts'
import { scratchDir } from '../support/scratch.ts'

const plain = (value) =>
  JSON.stringify(value, function (name, shown) {
    return this[name] instanceof Uint8Array
      ? toHex(this[name])
      : typeof shown === 'bigint'
        ? `${shown}`
        : shown
  })

async function sizes(db) {
  const found = { bytes: 0, e: 0, c: 0, u: 0, q: 0, r: 0 }
  for await (const [key, value] of db.entries()) {
    found.bytes += key.length + value.length
    found[String.fromCharCode(key[0])]++
  }
  return found
}

test('after any runs, undos, new builders, prunings and restarts, each epoch reads back byte for byte', async () => {
  const step = fc.record({
    undo: fc.nat(5),
    first: fc.constantFrom('nothing', 'nothing', 'nothing', 'a write', 'a vote'),
    empty: fc.oneof(
      { weight: 6, arbitrary: fc.integer({ min: 1, max: 6 }) },
      { weight: 1, arbitrary: fc.constant(260) },
    ),
    resealed: fc.option(fc.nat(7)),
    keep: fc.option(fc.integer({ min: 1, max: 9 }), { freq: 2 }),
    restart: fc.boolean(),
  })
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 6 }), async (steps) => {
      const dir = scratchDir()
      let [store, chain] = [await ChainStore.open(dir), TestChain.quiet()]
      const heldSince = chain.epochs.map(() => 0)
      await store.commit(chain.epochs, 0)
      for (const [i, { undo, first, empty, resealed, keep, restart }] of steps.entries()) {
        const from = Math.max(store.oldest + 1, chain.open.epoch - undo)
        chain = chain.fork(from)
        if (first === 'a write') chain.write(`step ${i}`)
        // After a vote no epoch is quiet, since each carries the index forward.
        if (first === 'a vote') chain.add([chain.mine([op('cmdvote', { cmdh: 'one' })])])
        for (let n = 0; n < empty; n++) chain.add([], signerOf(`builder ${n % 3}`))
        await store.commit(chain.epochs.slice(from), i + 1)
        heldSince.splice(from, Infinity, ...chain.epochs.slice(from).map(() => i + 1))
        const epoch = chain.head.epoch - (resealed ?? Infinity)
        if (epoch >= store.oldest && epoch > 0 && chain.epochs[epoch].deltas.length === 0) {
          chain.epochs[epoch] = chain.fork(epoch).build([], signerOf('other'))
          await store.replace(chain.epochs[epoch])
        }
        if (keep) await store.prune(chain.open.epoch - keep)
        if (restart) store = await store.close().then(() => ChainStore.open(dir))

        let totalWork = 0n
        for (const proved of chain.epochs) {
          totalWork += proved.work
          if (proved.epoch < store.oldest) continue
          const { tree: _, ...entry } = store.entry(proved.epoch)
          const { checkpoint, deltas } = proved
          expect(plain([entry, store.epochBytes(proved.epoch)])).toBe(
            plain([entryOf(proved, totalWork, heldSince[proved.epoch]), { checkpoint, deltas }]),
          )
        }
      }
      await checkStore(store, 20)
      const { e, c, u, q, r } = await sizes(store.db)
      expect(r).toBeLessThanOrEqual(e)
      expect([e + q, c, u]).toEqual([chain.open.epoch - store.oldest, e, e])
      await store.close()
    }),
    { numRuns: 30 },
  )
})

test('a quiet epoch takes under 125 bytes, whether it comes alone or in a batch', async () => {
  const chain = TestChain.quiet()
  chain.write('something')
  const store = await ChainStore.open(scratchDir())
  await store.commit(chain.epochs, 0)
  const before = await sizes(store.db)
  await store.commit(chain.skip(480).epochs.slice(-480), 0)
  for (let i = 0; i < 32; i++) await store.commit([chain.add()], 0)
  const after = await sizes(store.db)
  expect([after.q - before.q, after.c - before.c]).toEqual([510, 2])
  expect((after.bytes - before.bytes) / 512).toBeLessThan(125)

  await store.db.write((batch) => batch.delete(keyIn('c', 13)))
  await expect(checkStore(store, 0)).rejects.toMatchObject({ code: 'STORE_DAMAGED' })
  await store.close()
})

test.each(['c', 'e', 'r'])(
  "a pruned chain keeps its state when the %s record of its head's run is lost",
  async (table) => {
    const chain = TestChain.quiet()
    chain.write('something')
    const old = await ChainStore.open(scratchDir())
    await old.commit(chain.skip(100).epochs, 0)
    await old.prune(28)
    await old.prune(50)
    expect(old.oldest).toBe(50)
    await old.db.write((batch) => batch.delete(keyIn(table, 50)))
    const fresh = await Database.open(chainPath(scratchDir()), CHAIN_FORMAT)
    await rebuildChain(old.db, fresh)
    expect(await checkStore(new ChainStore(fresh), Infinity)).toMatchObject({ epoch: 112, keys: 3 })
    await Promise.all([old.close(), fresh.close()])
  },
)

test('a store of version 1 keeps every epoch whole until it is upgraded', async () => {
  const chain = TestChain.quiet()
  const store = new ChainStore(await Database.open(chainPath(scratchDir()), { ...CHAIN_FORMAT, version: 1 }))
  await store.commit(chain.epochs, 0)
  expect(await sizes(store.db)).toMatchObject({ c: 12, q: 0 })
  await store.db.upgrade()
  await store.commit([chain.add()], 0)
  expect(await sizes(store.db)).toMatchObject({ c: 12, q: 1 })
  expect(await checkStore(store, Infinity)).toMatchObject({ verifiedEpochs: 13 })
  await store.close()
})
