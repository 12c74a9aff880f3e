// With one honest peer, a light client gives no false value, and gives the true one in good time.
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { loadHeads, saveHeads } from '../../src/files/heads-file.ts'
import { decodeDelta } from '../../src/protocol/delta.ts'
import { alice, logOp, TestChain } from '../support/chain.ts'
import { CHAT, chainWith, light, read } from '../support/light.ts'
import { HOUR_MS, networkAt } from '../support/nodes.ts'
import { scratchDir, until } from '../support/scratch.ts'
import { honestly, STALL, serving, swappingHelper, testPeer, withTip } from '../support/test-peer.ts'

const quiet = TestChain.quiet()

function switchOff(dataDir, awayMs) {
  const older = loadHeads(dataDir, 'test').entries.map((entry) => ({
    ...entry,
    heldSinceMs: entry.heldSinceMs - awayMs,
  }))
  saveHeads(dataDir, 'test', { entries: older, notes: [] })
}

async function runOnce(config, chain, options) {
  const client = await light(config, [await serving(chain)], options)
  await client.sync()
  await client.close()
}

test('the head that it stopped on is not final two hours later, though a settled epoch is (J11)', async () => {
  const winner = chainWith('won the race', 3, 30)
  const [unsettled, settled] = [scratchDir(), scratchDir()]
  await runOnce(networkAt(13, HOUR_MS), chainWith('lost the race', 1, 13), { dataDir: unsettled })
  await runOnce(networkAt(30, HOUR_MS), chainWith('final', 1, 30), { dataDir: settled })
  for (const dataDir of [unsettled, settled]) switchOff(dataDir, 2 * HOUR_MS)

  const again = async (dataDir) => light(networkAt(30, HOUR_MS), [await serving(winner)], { dataDir })
  expect(await read(await again(unsettled))).toEqual(['won the race'])
  const stranded = await again(settled)
  await expect(read(stranded)).rejects.toMatchObject({ code: 'NO_PROOF' })
  expect(stranded.warnings.join()).toMatch(/would undo final epoch 12/)
})

test("a liar's chain on which a run was interrupted does not turn final", async () => {
  const [config, dataDir] = [networkAt(30, HOUR_MS), scratchDir()]
  const liar = await serving(chainWith('forged', 1, 30))
  const first = await light(config, [liar, await testPeer(() => STALL)], { dataDir })
  const interrupted = expect(first.sync()).rejects.toMatchObject({ code: 'CLOSED' })
  await until(() => first.head.epoch === 29)
  await first.close()
  await interrupted
  switchOff(dataDir, 2 * HOUR_MS)
  expect(
    await read(await light(config, [liar, await serving(chainWith('true', 4, 30))], { dataDir })),
  ).toEqual(['true'])
})

test("a liar's chain does not turn final while the honest peer is still to be heard", async () => {
  const truth = chainWith('true', 4, 30)
  const liar = await serving(chainWith('forged', 1, 30))
  const honest = await testPeer(async (message) => {
    if (honest.asked.length === 1) await until(() => client.head.epoch === 29)
    return honestly(truth, message)
  })
  const client = await light(networkAt(30, HOUR_MS), [liar, honest], { finalityMs: 1 })
  expect(await read(client)).toEqual(['true'])
})

test('a download helper cannot make it read a forged value', async () => {
  const truth = chainWith('true', 4, 40)
  const helper = await swappingHelper(truth)
  // The helper is enlisted before the last range is asked for, and so gets it.
  const leader = await testPeer(async (message) => {
    if (message.type === 'status') await until(() => helper.asked.length > 0)
    if (message.type === 'epochs') await until(() => helper.asked.some(({ type }) => type === 'marks'))
    return honestly(truth, message)
  })
  const client = await light(networkAt(40, HOUR_MS), [leader, helper])
  expect(await read(client)).toEqual(['true'])
  expect(helper.asked).toContainEqual(expect.objectContaining({ type: 'epochs', from: 8, count: 32 }))
})

test('it keeps its anchor when it thins its heads, and follows a fork a thousand epochs later', async () => {
  const early = TestChain.quiet(40)
  const base = early.fork().skip(1100)
  const dataDir = scratchDir()
  await runOnce(networkAt(40, HOUR_MS), early, { dataDir })
  let chain = chainWith('lost the race', 1, 1141, base)
  const peer = await testPeer((message) => honestly(chain, message))
  const client = await light(networkAt(1141, HOUR_MS), [peer], { dataDir, anchor: early.epochs[33] })
  expect(await read(client)).toEqual(['lost the race'])
  chain = chainWith('won the race', 3, 1141, base)
  await until(() => Buffer.from(client.head.root).equals(chain.head.root))
  expect(await read(client)).toEqual(['won the race'])
})

test('a recent fork with a better score and less work does not keep it from the honest chain', async () => {
  const truth = chainWith('true', 1, 13)
  truth.write('heavy', 6)
  const liar = await serving(chainWith('forged', 2, 14))
  const honest = await testPeer(async (message) => {
    if (honest.asked.length === 1) await until(() => client.head.epoch === 13)
    return honestly(truth, message)
  })
  const client = await light(networkAt(14, HOUR_MS), [liar, honest])
  expect(await read(client)).toEqual(['heavy', 'true'])
  expect(client.warnings.join()).toMatch(/holds another chain/)
})

test("a liar's checkpoint for an epoch that has not ended is not read before the honest peer has had its own", async () => {
  const truth = chainWith('true', 4, 14)
  const liar = await serving(chainWith('forged', 1, 15, truth))
  const client = await light(networkAt(14, HOUR_MS, 0.8), [liar, await serving(truth)])
  expect(await client.get(CHAT)).toMatchObject({ epoch: 13, root: truth.head.root })
})

const JUNK = Array(64).fill(new Uint8Array(2048))
test.each([
  [
    'pads and drags out',
    (epochs) => epochs.slice(0, 8).map(({ checkpoint }) => ({ checkpoint, deltas: JUNK })),
    /padded/,
  ],
  ['drags out', (epochs) => epochs, /too slow/],
])(
  'a liar that %s a chain with no work is given up on before it has finished',
  async (_, change, warning) => {
    const END = 1500
    const empty = TestChain.quiet(END)
    let last = 0
    const liar = await testPeer(async (message) => {
      const answer = withTip(honestly(empty, message), { totalWork: 2n ** 60n })
      if (message.type !== 'epochs') return answer
      await sleep(4000)
      last = Math.max(last, message.from + message.count)
      return { epochs: change(answer.epochs) }
    })
    const client = await light(networkAt(END, HOUR_MS), [liar, await serving(chainWith('true', 4, END))])
    expect(await read(client)).toEqual(['true'])
    expect(last).toBeLessThan(END)
    expect(client.warnings.join()).toMatch(warning)
  },
)

test('a peer that sits on a proof does not hold the read until its stream times out', async () => {
  const truth = chainWith('true', 4, 14)
  let isFirst = true
  const answer = (message) => {
    if (message.type !== 'proof' || !isFirst) return honestly(truth, message)
    isFirst = false
    return STALL
  }
  const peers = [await testPeer(answer), await testPeer(answer)]
  expect(await read(await light(networkAt(14, HOUR_MS), peers))).toEqual(['true'])
  const streams = peers.flatMap(({ host }) =>
    host.getConnections().flatMap((connection) => connection.streams),
  )
  expect(streams.some(({ protocol, status }) => protocol?.includes('joindag') && status === 'open')).toBe(
    true,
  )
})

test("a peer's refusal of a delta is only its word, and does not end the write", async () => {
  let chain = quiet
  const peer = await testPeer((message) => {
    if (message.type !== 'submit') return honestly(chain, message)
    chain = quiet.fork()
    chain.add([decodeDelta(message.delta)])
    return { refusal: { code: 'DELTA_MALFORMED', message: 'it is not' } }
  })
  const client = await light(networkAt(13, HOUR_MS), [peer])
  expect(await client.put({ ...CHAT, item: 'mine' }, { signer: alice })).toMatchObject({ status: 'included' })
})

test("a liar that keeps switching it to cheap chains cannot make a distant honest peer's rounds come to nothing", async () => {
  const base = TestChain.quiet(62)
  const truth = chainWith('true', 8, 64, base)
  // Each leaves the honest chain one epoch earlier than the last, and has one more delta.
  const forks = Array.from({ length: 15 }, (_, k) => {
    const fork = base.fork(60 - k)
    fork.add(Array.from({ length: k + 1 }, (_, i) => fork.mine([logOp(`forged ${i}`)], { surplus: 0 })))
    return fork
  })
  forks.at(-1).skip(64 - forks.at(-1).open.epoch)
  let shown = 0
  const liar = await testPeer(async (message) => {
    if (message.type === 'status' && Buffer.from(client.head.root).equals(forks[shown].head.root)) {
      await sleep(150)
      shown = Math.min(shown + 1, forks.length - 1)
    }
    return honestly(forks[shown], message)
  })
  const honest = await testPeer(async (message) => {
    await sleep(350)
    return honestly(truth, message)
  })
  const client = await light(networkAt(64, HOUR_MS), [liar, honest])
  expect(await read(client)).toEqual(['true'])
  expect(shown).toBeGreaterThan(1)
})

test('a peer that takes back its tip does not turn reads back', async () => {
  const truth = chainWith('true', 4, 13)
  let shown = truth
  const liar = await testPeer((message) => honestly(shown, message))
  const client = await light(networkAt(12, HOUR_MS, 0.8), [await serving(truth), liar])
  expect(await read(client)).toEqual(['true'])
  shown = quiet
  // A read of an epoch that it lacks asks every peer anew.
  await expect(client.get(CHAT, { epoch: 99 })).rejects.toMatchObject({ code: 'EPOCH_UNKNOWN' })
  expect(await read(client)).toEqual(['true'])
})

test('a liar that adds empty epochs and proves nothing does not make a read fail', async () => {
  const truth = chainWith('true', 4, 13)
  const longer = truth.fork().skip(3)
  const liar = await testPeer((message) =>
    message.type === 'proof' ? { proof: null } : honestly(longer, message),
  )
  expect(await read(await light(networkAt(16, HOUR_MS), [await serving(truth), liar]))).toEqual(['true'])
})

test('its own thinned chain, served again behind false marks, is neither fetched whole nor taken for a rival', async () => {
  const truth = chainWith('true', 4, 1100)
  const longer = chainWith('cheap', 0, 1101, truth)
  let isLying = false
  const liar = await testPeer((message) => {
    const answer = honestly(isLying ? longer : truth, message)
    if (!isLying || message.type !== 'marks') return answer
    const falsify = (mark, i) => (message.epochs[i] > 0 ? { ...mark, transcript: new Uint8Array(32) } : mark)
    return { marks: answer.marks.map(falsify) }
  })
  const client = await light(networkAt(1101, HOUR_MS), [await serving(truth), liar], { finalityMs: 1 })
  const { verifiedEpochs } = await client.sync()
  isLying = true
  await expect(client.anchor(1100)).rejects.toMatchObject({ code: 'EPOCH_UNKNOWN' })
  expect(client.head.verifiedEpochs - verifiedEpochs).toBeLessThan(100)
  expect(client.warnings).toEqual([])
})
