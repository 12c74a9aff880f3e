import { beforeAll, describe, expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { prove } from '../../src/core/sparse-tree/read.ts'
import { decodeCheckpoint, signCheckpoint } from '../../src/protocol/checkpoint.ts'
import { decodeMultiproof, encodeMultiproof } from '../../src/protocol/multiproof.ts'
import { checkStore } from '../../src/store/check.ts'
import { alice, logOp, TestChain } from '../support/chain.ts'
import { dirWith, HOUR_MS, headOf, networkAt, reaches, testNode } from '../support/nodes.ts'
import { until } from '../support/scratch.ts'
import { honestly, STALL, testPeer } from '../support/test-peer.ts'

describe('with a chain of 5,000 epochs', () => {
  const chain = TestChain.quiet()
  const config = networkAt(5000, HOUR_MS)
  let anchor

  beforeAll(() => {
    while (chain.open.epoch < 5000) {
      const { epoch } = chain.open
      if (epoch % 10 === 0) chain.add([chain.mine([logOp('a', `a${epoch}`), logOp('b', `b${epoch}`)])])
      else chain.add()
    }
    anchor = chain.epochs[4900]
  })

  test('a new node syncs while one of its three peers lies and one stalls', async () => {
    const withWrongRoot = ({ checkpoint, deltas }) => {
      const header = decodeCheckpoint(checkpoint)
      return {
        deltas,
        checkpoint: signCheckpoint({ ...header, root: header.batchCommit }, header.proof, alice).bytes,
      }
    }
    // Both claim the most work, so that they are tried first.
    const boasting = (lie) => (message) => {
      const answer = honestly(chain, message)
      if (message.type === 'status') return { ...answer, tip: { ...answer.tip, totalWork: 2n ** 70n } }
      return message.type === 'epochs' ? lie(answer) : answer
    }
    const liar = await testPeer(
      boasting(({ epochs }) => ({ epochs: epochs.with(-1, withWrongRoot(epochs.at(-1))) })),
    )
    const staller = await testPeer(boasting(() => STALL))
    const honest = await testNode(config, { chain })
    const node = await testNode(config, { peers: [liar.address, staller.address, honest.address] })

    await reaches(node, chain.head)
    expect(node.logged(/dropped a peer: it sent an invalid epoch/)).toMatchObject({ peer: liar.id })
    expect(staller.asked.some(({ type }) => type === 'epochs')).toBe(true)
    expect(node.logged(/^syncing/)).toMatchObject({ target: 4999 })
    expect(await checkStore(node.store, 0)).toMatchObject({ root: headOf(honest).root })
  })

  test('ranges come from several peers', async () => {
    const peers = await Promise.all([1, 2, 3].map(() => testPeer((message) => honestly(chain, message))))
    await reaches(await testNode(config, { peers: peers.map((peer) => peer.address) }), chain.head)
    for (const { asked } of peers)
      expect(asked.filter(({ type }) => type === 'epochs').length).toBeGreaterThan(2)
  })

  test('a snapshot reaches the same root: it refuses a chunk with a key left out, and resumes after a restart', async () => {
    const cheat = await testPeer((message) => {
      const answer = honestly(chain, message)
      if (message.type !== 'chunk' || cheat.asked.filter(({ type }) => type === 'chunk').length < 3)
        return answer
      return {
        chunk: encodeMultiproof(
          prove(chain.trees[anchor.epoch], decodeMultiproof(answer.chunk).keys.toSpliced(100, 1)),
        ),
      }
    })
    const first = await testNode(config, { anchor, peers: [cheat.address] })
    await until(() => first.logged(/false snapshot: the chunk leaves out a key/))
    await first.stop()

    const honest = await testPeer((message) => honestly(chain, message))
    const node = await testNode(config, { anchor, dataDir: first.dataDir, peers: [honest.address] })
    await reaches(node, chain.head)
    const starts = ({ asked }) =>
      asked.filter(({ type }) => type === 'chunk').map(({ after }) => toHex(after))
    expect(starts(honest)[0]).toBe(starts(cheat)[2])
    expect(Math.min(...honest.asked.filter(({ type }) => type === 'epochs').map(({ from }) => from))).toBe(
      anchor.epoch - 1,
    )
    expect(await checkStore(node.store, Infinity)).toMatchObject({ epoch: 4999, verifiedEpochs: 99 })

    // A node that began by snapshot serves one in turn.
    await reaches(await testNode(config, { anchor: chain.epochs[4950], peers: [node.address] }), chain.head)
  })
})

test('a node prunes to its retention, says so to readers, and tells a newcomer to use an anchor', async () => {
  const chain = TestChain.quiet()
  for (let i = 0; i < 50; i++) chain.write(`item ${i}`)
  const config = networkAt(62, HOUR_MS)
  const node = await testNode(config, { dataDir: await dirWith(chain, 2 * HOUR_MS), retention: 10 })
  await until(() => node.store.oldest === 52)
  expect(await checkStore(node.store, Infinity)).toMatchObject({ epoch: 61, verifiedEpochs: 9 })
  await expect(node.client.state(logOp('').key, 51)).rejects.toMatchObject({ code: 'EPOCH_PRUNED' })

  const newcomer = await testNode(config, { peers: [node.address], builder: true })
  await until(() => newcomer.logged(/history does not reach ours.*--anchor/))
  expect(await newcomer.client.status()).toMatchObject({ synced: false, head: null })
})

test("a node warns when its clock differs from its peers'", async () => {
  const peer = await testPeer((message) => ({
    ...honestly(new TestChain(), message),
    nowMs: Date.now() + 60_000,
  }))
  const node = await testNode(networkAt(0, HOUR_MS), { peers: [peer.address] })
  expect((await until(() => node.logged(/clock differs/))).offsetMs).toBeGreaterThan(50_000)
})
