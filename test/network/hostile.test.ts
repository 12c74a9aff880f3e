import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { randomBytes, toHex } from '../../src/core/bytes.ts'
import { requestProtocol } from '../../src/net/names.ts'
import {
  decodeCheckpoint,
  decodeEpochProof,
  encodeEpochProof,
  signCheckpoint,
} from '../../src/protocol/checkpoint.ts'
import { signDelta, unminedDelta } from '../../src/protocol/mining.ts'
import { compareScores, scoreOf } from '../../src/protocol/score.ts'
import { bidOf } from '../../src/protocol/ticket.ts'
import { alice, logOp, mineDelta, signerOf, TestChain, withBrokenSignature } from '../support/chain.ts'
import {
  dirWith,
  HOUR_MS,
  headOf,
  idOf,
  isSoak,
  metric,
  networkAt,
  reaches,
  testNode,
} from '../support/nodes.ts'
import { networkFile, nodeProcess } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { honestly, STALL, testPeer } from '../support/test-peer.ts'

const quiet = TestChain.quiet()

/** A signed checkpoint for the open epoch that claims the highest score there is. */
function boast(open, { includedIds = [], epoch = open.epoch } = {}) {
  const template = decodeCheckpoint(quiet.head.checkpoint)
  const meta = { counts: [32, 16, 16], kthZ: [99, 99, 99], surplus: 512n }
  const proof = encodeEpochProof({ ...decodeEpochProof(template.proof), includedIds })
  return signCheckpoint(
    { ...template, epoch, prevRoot: open.prevRoot, root: randomBytes(32), meta },
    proof,
    alice,
  ).bytes
}

function underworked(open) {
  const unmined = unminedDelta(open, [logOp('lazy')], [], alice.publicKey)
  for (;;) {
    const delta = signDelta(unmined, randomBytes(32), alice)
    if (bidOf(delta, open).surplus < 0) return delta.bytes
  }
}

const times = (count, send) => Promise.all(Array.from({ length: count }, (_, i) => send(i)))

const MISDEEDS = {
  garbage: (peer) => times(20, (i) => peer.publish(i % 3, randomBytes(2000))),
  'large garbage': (peer) => peer.publish('checkpoint', Buffer.alloc(580_000, randomBytes(32))),
  'under-worked deltas': (peer, open) => times(100, () => peer.publish(0, underworked(open))),
  'future deltas': (peer, open) =>
    times(60, (i) => peer.publish(0, underworked({ ...open, epoch: open.epoch + 1 + (i % 2) * 1000 }))),
  'false scores': (peer, open) => times(3, () => peer.publish('checkpoint', boast(open))),
  'withheld deltas': (peer, open) =>
    times(6, () => peer.publish('checkpoint', boast(open, { includedIds: [randomBytes(32)] }))),
  'future checkpoints': (peer, open) =>
    times(6, (i) => peer.publish('checkpoint', boast(open, { epoch: open.epoch + 1 + i * i }))),
  'endless streams': (peer) =>
    times(4, async (i) => {
      const stream = await peer.host.getConnections()[0].newStream(requestProtocol('test'))
      stream.send(new Uint8Array(i * 20_000 + 1))
    }),
}

const isLevelWithClock = ({ engine }) => engine.chain.open.epoch >= engine.clock.epochAt(Date.now())

// The writer shares a thread with the hostile peers: beside other test files, heads reach it a second late.
const [EPOCHS, EPOCH_MS] = isSoak ? [300, 1500] : [4, 3000]

test(`for ${EPOCHS} epochs, honest writes land within three while test peers misbehave in every way`, {
  timeout: 120_000 + EPOCHS * EPOCH_MS * 2,
}, async () => {
  const config = networkAt(12, EPOCH_MS)
  const builder = await nodeProcess(await dirWith(quiet), [
    '--network',
    await networkFile(config),
    '--builder',
    '--no-discovery',
  ])
  const writer = await testNode(config, { chain: quiet, peers: [builder.address] })
  // The clock ran while the builder started, and no write can land in the epochs that it must catch up.
  await until(() => writer.engine.sync.isReady && headOf(writer).epoch > 11 && isLevelWithClock(writer))

  // Each answers nothing but its status, and comes back under a new identity whenever it is dropped.
  let isOver = false
  onTestFinished(() => {
    isOver = true
  })
  const stalling = (message) => (message.type === 'status' ? honestly(quiet, message) : STALL)
  const begun = new Set()
  const misbehaving = Object.values(MISDEEDS).map(async (misdeed) => {
    while (!isOver) {
      const peer = await testPeer(stalling)
      // A builder that is busy, or full, may turn it away.
      await peer.join(builder).catch(() => {})
      begun.add(misdeed)
      while (!isOver && peer.isConnected()) {
        await misdeed(peer, writer.engine.chain.open).catch(() => {})
        await sleep(250)
      }
      await peer.host.stop()
    }
  })

  await until(() => begun.size === misbehaving.length)
  const residentMb = []
  const lastEpoch = headOf(writer).epoch + EPOCHS
  while (headOf(writer).epoch < lastEpoch) {
    const forger = await testPeer()
    await forger.join(builder)
    const firstEpoch = writer.engine.chain.open.epoch
    for (let isIncluded = false; !isIncluded; ) {
      const { open } = writer.engine.chain
      expect(open.epoch - firstEpoch).toBeLessThan(3)
      const delta = mineDelta(open, [logOp(`honest ${firstEpoch}`)])
      // The copies arrive first: with broken signatures, and whole but on the wrong topic.
      await times(5, (i) => forger.publish(0, withBrokenSignature(delta.bytes, i)))
      await forger.publish(1, delta.bytes)
      await writer.peer.submit(delta.bytes)
      await until(() => headOf(writer).epoch >= open.epoch)
      isIncluded = writer.store.includes(open.epoch, delta.id)
    }
    await forger.host.stop()
    residentMb.push((await metric(builder.url, 'resident_memory_bytes')) / 1e6)
  }
  isOver = true
  await Promise.all(misbehaving)

  if (isSoak)
    console.log(
      'resident MB by tenths:',
      residentMb
        .filter((_, i) => i % Math.floor(residentMb.length / 10) === 0)
        .map(Math.round)
        .join(' '),
    )
  expect(Math.max(...residentMb)).toBeLessThan(400)
  for (const code of [
    'DELTA_MALFORMED',
    'BAD_SIGNATURE',
    'WRONG_TOPIC',
    'INSUFFICIENT_WORK',
    'WRONG_EPOCH',
    'CHECKPOINT_MALFORMED',
    'WRONG_META',
    'NOT_OPEN',
    'UNDECIDED',
  ]) {
    expect(await (await fetch(`${builder.url}/metrics`)).text()).toContain(`code="${code}"`)
  }
  expect(builder.stderr).not.toContain(writer.peer.network.peerId)
})

test('one batch signed under two thousand keys is verified once, and relayed only a few times', async () => {
  // The epoch stays open to rivals, however long the senders take to start.
  const node = await testNode(networkAt(12, 4000, 0.7), { chain: quiet, reorgWindow: Infinity })
  const listener = await testPeer()
  await listener.join(node)
  const header = decodeCheckpoint(quiet.build().checkpoint)
  const copies = Array.from({ length: 2000 }, (_, i) =>
    signCheckpoint(header, header.proof, signerOf(`key ${i}`)),
  )
    .map((checkpoint) => ({ bytes: checkpoint.bytes, score: scoreOf(checkpoint, quiet.open.prevTranscript) }))
    .sort((a, b) => compareScores(a.score, b.score))

  // From worst to best, so that every one of them beats the last.
  const senders = await times(20, () => testPeer())
  await Promise.all(senders.map((sender) => sender.join(node)))
  const startMs = Date.now()
  for (const [i, { bytes }] of copies.entries()) {
    await senders[i % 20].publish('checkpoint', bytes)
    if (i % 10 === 0) await new Promise(setImmediate)
  }
  await until(() => toHex(headOf(node).score.tie) === toHex(copies.at(-1).score.tie))
  expect(await metric(node.url, 'work_seconds_count{work="verify"}')).toBe(1)
  // Four win at once, and then one in each half epoch.
  const most = 5 + Math.ceil((Date.now() - startMs) / 2000)
  expect(await metric(node.url, 'messages_total{kind="checkpoint",verdict="accept"')).toBeLessThanOrEqual(
    most,
  )
  expect(listener.heard.length).toBeLessThanOrEqual(most)
})

test("a sender's forged delta does not condemn its checkpoint: another peer's copy is used", async () => {
  const chain = quiet.fork()
  const { checkpoint, deltas } = chain.write('real')
  const node = await testNode(networkAt(13, HOUR_MS), { chain: quiet })
  const serving = (bytes) => (message) =>
    message.type === 'deltas' ? { deltas: [bytes] } : honestly(quiet, message)
  const [forger, holder] = await Promise.all(
    [withBrokenSignature(deltas[0]), deltas[0]].map((bytes) => testPeer(serving(bytes))),
  )
  await Promise.all([forger.join(node), holder.join(node)])
  await forger.publish('checkpoint', checkpoint)
  await reaches(node, chain.head)
  expect(node.logged(/forged/)).toMatchObject({ peer: forger.id })
})

test('an early checkpoint does not end the gathering of deltas (J11)', async () => {
  const node = await testNode(networkAt(12, HOUR_MS), { chain: quiet })
  const hasty = quiet.fork().skip(1)
  const peer = await testPeer((message) => honestly(hasty, message))
  await peer.join(node)
  await peer.publish('checkpoint', hasty.head.checkpoint)
  await until(
    async () =>
      (await metric(node.url, 'messages_total{kind="checkpoint",verdict="accept"')) === 1 &&
      node.engine.peers.get(peer.id).isLevel,
  )
  await node.client.submit(quiet.mine([logOp('in time')]).bytes)
  expect(idOf(headOf(node))).toBe(idOf(quiet.head))
})

test('a request that is malformed, too long or never finished has its stream cut', async () => {
  const node = await testNode(networkAt(12, HOUR_MS), { chain: quiet })
  const peer = await testPeer()
  const connection = await peer.join(node)
  const streams = await times(3, () => connection.newStream(requestProtocol('test')))
  streams[0].send(Uint8Array.of(0xc0, 0xff))
  await streams[0].close()
  streams[1].send(new Uint8Array(100_000))
  streams[2].send(Uint8Array.of(0xa1))
  await until(() => streams.every((stream) => stream.status === 'reset'))
  expect(await peer.request({ type: 'marks', epochs: [11, 12] })).toEqual({
    marks: [{ transcript: quiet.head.transcript, totalWork: 0n }, null],
  })
})

test('a peer that keeps claiming a false head cannot keep a builder from starting', async () => {
  const config = networkAt(14, 2000)
  const honest = await testNode(config, { chain: quiet })
  const falseHolding = () => ({
    oldest: 0,
    tip: { epoch: 11, transcript: randomBytes(32), tie: randomBytes(32), totalWork: 0n },
  })
  const liar = await testPeer((message) => ({
    ...honestly(quiet, message),
    ...(message.type === 'status' && falseHolding()),
  }))
  const builder = await testNode(config, {
    chain: quiet,
    builder: true,
    peers: [liar.address, honest.address],
  })
  await until(async () => {
    if (liar.isConnected()) await liar.request({ type: 'status', ...falseHolding() })
    return builder.engine.chain.isCurrent(Date.now())
  })
  expect(headOf(builder).epoch).toBeGreaterThan(11)
})
