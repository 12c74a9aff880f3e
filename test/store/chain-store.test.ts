import { join } from 'node:path'
import fc from 'fast-check'
import { Level } from 'level'
import { describe, expect, onTestFinished, test } from 'vitest'
import { createSigner } from '../../src/client/client.ts'
import { toHex, utf8 } from '../../src/core/bytes.ts'
import { H } from '../../src/core/hash.ts'
import { Link } from '../../src/core/sparse-tree/link.ts'
import { entriesAfter, prove } from '../../src/core/sparse-tree/read.ts'
import { draftCheckpoint, sealCheckpoint } from '../../src/protocol/build.ts'
import { BEFORE_ALL_KEYS } from '../../src/protocol/chain-view.ts'
import { makeChunk, verifyChunk } from '../../src/protocol/chunk.ts'
import { encodeMultiproof, provedValues } from '../../src/protocol/multiproof.ts'
import { ChainStore } from '../../src/store/chain-store.ts'
import { checkStore } from '../../src/store/check.ts'
import { keyIn } from '../../src/store/database.ts'
import { codeOf, logOp, op, signerOf, TestChain } from '../support/chain.ts'
import { naiveRoot } from '../support/naive-tree.ts'
import { scratchDir } from '../support/scratch.ts'

async function storeOf(chain, dir = scratchDir()) {
  const store = await ChainStore.open(dir)
  onTestFinished(() => store.close())
  if (chain) await store.commit(chain.epochs, 0)
  return store
}

const entriesOf = (tree) => [...entriesAfter(tree, BEFORE_ALL_KEYS)].map(({ key, value }) => [key, value])

test('after any commits, undos, prunings and restarts, each held state agrees with a naive tree', async () => {
  const step = fc.record({
    undo: fc.nat(2),
    epochs: fc.array(fc.uniqueArray(fc.nat(5), { maxLength: 3 }), { minLength: 1, maxLength: 3 }),
    keep: fc.option(fc.integer({ min: 1, max: 4 })),
    restart: fc.boolean(),
  })
  const quiet = TestChain.quiet()
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 6 }), async (steps) => {
      const dir = scratchDir()
      let store = await storeOf(quiet, dir)
      const history = [quiet]
      for (const [i, { undo, epochs, keep, restart }] of steps.entries()) {
        history.length -= Math.min(undo, history.length - 1, store.head.epoch - store.oldest)
        for (const topics of epochs) {
          const chain = history.at(-1).fork()
          chain.add(topics.map((topic) => chain.mine([logOp(`step ${i}`, `t${topic}`)])))
          history.push(chain)
        }
        await store.commit(history.at(-1).epochs.slice(-epochs.length), 0)
        if (keep) await store.prune(store.head.epoch + 1 - keep)
        if (restart) store = await store.close().then(() => storeOf(null, dir))
      }
      for (const { head } of history.filter((chain) => chain.head.epoch >= store.oldest)) {
        expect(toHex(naiveRoot(entriesOf(store.stateAt(head.epoch))))).toBe(toHex(head.root))
      }
      // This also counts the nodes: none is lost, and none is left behind.
      expect(await checkStore(store, Infinity)).toMatchObject({ epoch: history.at(-1).head.epoch })
      await store.close()
    }),
    { numRuns: 20 },
  )
})

test('an undo deeper than one batch forgets the deltas of the losing chain', async () => {
  const winner = TestChain.quiet()
  const loser = winner.fork()
  for (let i = 0; i < 40; i++) loser.write(`lost ${i}`)
  const store = await storeOf(loser)
  const [lost] = loser.epochs[12].deltaIds
  expect(store.findDelta(lost)?.epoch).toBe(12)

  await store.commit([winner.write('won')], 0)
  expect([store.findDelta(lost), store.includes(12, lost), store.entry(13)]).toEqual([
    undefined,
    false,
    undefined,
  ])
  expect(store.includes(12, winner.head.deltaIds[0])).toBe(true)
  expect(await checkStore(store, Infinity)).toMatchObject({ epoch: 12, keys: 3 })
})

test('reads during a commit see the chain from before it', async () => {
  const chain = TestChain.quiet()
  const rival = chain.fork()
  chain.write('first')
  const store = await storeOf(chain)
  const { key } = logOp('')
  let isDone = false
  store.commit([rival.write('second')], 0).then(() => {
    isDone = true
  })
  while (!isDone) {
    expect(
      provedValues(encodeMultiproof(prove(store.stateAt(), [key])), store.head.root, [key])[0],
    ).not.toBeNull()
    await new Promise(setImmediate)
  }
})

test("another builder's checkpoint for the same batch changes the id and nothing else (J11)", async () => {
  const chain = TestChain.quiet()
  const other = chain.build([], signerOf('other'))
  const store = await storeOf(chain.skip(3))
  await store.replace(other)
  expect(toHex(store.entry(12).id)).toBe(toHex(other.id))
  expect(await checkStore(store, Infinity)).toMatchObject({ epoch: 14, verifiedEpochs: 15 })
})

test('originals and proof of inclusion outlive their pruned epoch', async () => {
  const chain = TestChain.quiet()
  const { deltaIds } = chain.add([chain.mine([op('pos', { pos: 'here' })])])
  const store = await storeOf(chain.skip(2))
  await store.prune(14)
  expect([store.oldest, store.epochBytes(12), store.includes(12, deltaIds[0])]).toEqual([14, undefined, true])
  expect(store.original(H('pos', utf8('here'))).toString()).toBe('here')
})

describe('snapshots', () => {
  const chain = TestChain.quiet()
  for (let epoch = 0; epoch < 4; epoch++) {
    const ops = (i) => Array.from({ length: 8 }, (_, j) => logOp('x', `${epoch}.${i}.${j}`))
    chain.add(Array.from({ length: 31 }, (_, i) => chain.mine(ops(i), { surplus: 0 })))
  }
  const { root } = chain.head

  test('chunks rebuild the state, across a restart between each', async () => {
    const dir = scratchDir()
    let chunks = 0
    for (let isLast = false; !isLast; chunks++) {
      const store = await storeOf(null, dir)
      const after = store.snapshotPosition(root)
      const chunk = verifyChunk(makeChunk(chain.tree, after), root, after)
      await store.addToSnapshot(root, chunk.leaves)
      isLast = chunk.isLast
      await store.close()
    }
    const store = await storeOf(null, dir)
    await store.finishSnapshot(chain.head, 0)
    await store.commit([chain.fork().write('next')], 0)
    expect(chunks).toBe(3)
    expect(await checkStore(store, Infinity)).toMatchObject({
      epoch: 16,
      keys: 4 * (31 * 9 + 1) + 3,
      verifiedEpochs: 1,
    })
  })

  test('a chunk with any key left out is refused, though its proof is valid', () => {
    const keys = [
      BEFORE_ALL_KEYS,
      ...entriesOf(chain.tree)
        .slice(0, 20)
        .map(([key]) => key),
    ]
    const verdict = (listed) =>
      codeOf(() => verifyChunk(encodeMultiproof(prove(chain.tree, listed)), root, BEFORE_ALL_KEYS))
    expect(verdict(keys)).toBe('none')
    for (let i = 1; i < 20; i++) expect(verdict(keys.toSpliced(i, 1))).toBe('CHUNK_INCOMPLETE')
    expect(verdict(keys.slice(1))).toBe('WRONG_PROOF_KEYS')
    expect(verdict(keys.slice(0, 1))).toBe('CHUNK_INCOMPLETE')
  })

  test('an abandoned snapshot leaves nothing behind', async () => {
    const store = await storeOf(null)
    await store.addToSnapshot(
      root,
      verifyChunk(makeChunk(chain.tree, BEFORE_ALL_KEYS), root, BEFORE_ALL_KEYS).leaves,
    )
    await store.commit(chain.epochs.slice(0, 13), 0)
    expect(await checkStore(store, 1)).toMatchObject({ epoch: 12 })
  })
})

test('the check notices a change to any node of the tree, and a lost one', async () => {
  const chain = TestChain.quiet()
  chain.add(['a', 'b', 'c'].map((topic) => chain.mine([logOp('x', topic)])))
  const store = await storeOf(chain)
  const { endRef } = store.undoRecord(12)
  expect(endRef).toBe(13)
  for (let ref = 0; ref < endRef; ref++) {
    const key = keyIn('n', ref)
    const sound = store.db.get(key)
    await store.db.write((batch) => batch.put(key, Uint8Array.from(sound).with(-1, sound.at(-1) ^ 1)))
    await expect(checkStore(store, 0)).rejects.toMatchObject({ code: 'STORE_DAMAGED' })
    await store.db.write((batch) => batch.delete(key))
    await expect(checkStore(store, 0)).rejects.toMatchObject({ code: 'STORE_DAMAGED' })
    await store.db.write((batch) => batch.put(key, sound))
  }
  expect(await checkStore(store, 0)).toMatchObject({ keys: 7 })
})

test('a store of a newer format, or of another program, is refused and left as it is', async () => {
  for (const [key, value, code] of [
    ['mformat', 'joindag-chain/3', 'STORE_TOO_NEW'],
    ['something', 'else', 'STORE_FOREIGN'],
  ]) {
    const dir = scratchDir()
    const db = new Level(join(dir, 'chain'))
    await db.put(key, value)
    await db.close()
    await expect(ChainStore.open(dir)).rejects.toMatchObject({ code })
    await db.open()
    expect(await db.iterator().all()).toEqual([[key, value]])
    await db.close()
  }
})

test('a builder signs nothing if its tree does not lead to the previous root', () => {
  const chain = TestChain.quiet()
  for (const item of ['one', 'two']) chain.write(item)
  const { open, tree } = chain
  const nodes = {
    value: (ref) => tree.nodes.value(ref),
    branch(ref) {
      const { left, right } = tree.nodes.branch(ref)
      return { left: new Link(left.bytes.with(left.topAt, left.bytes[left.topAt] ^ 1), left.at), right }
    },
  }
  const seal = (from) =>
    sealCheckpoint(open, draftCheckpoint(open, [], from), createSigner(new Uint8Array(32)))
  expect(seal(tree).epoch).toBe(open.epoch)
  expect(() => seal({ ...tree, nodes })).toThrow(expect.objectContaining({ code: 'STORE_DAMAGED' }))
})
