import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { fromHex, toHex } from '../../src/core/bytes.ts'
import { prove } from '../../src/core/sparse-tree/read.ts'
import { checkProof } from '../../src/exports/verify.ts'
import { decodeCheckpoint, signCheckpoint } from '../../src/protocol/checkpoint.ts'
import { encodeMultiproof } from '../../src/protocol/multiproof.ts'
import { verifyEpoch } from '../../src/protocol/verify.ts'
import { alice, logOp, TestChain } from '../support/chain.ts'
import { CHAT, itemsOf, light } from '../support/light.ts'
import { HOUR_MS, isSoak, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json, networkFile } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'
import { honestly, STALL, serving, testPeer } from '../support/test-peer.ts'
import { chainLines, epochBytes, vector } from '../support/vectors.ts'

const { key } = logOp('')

describe('a peer that lies', () => {
  const before = TestChain.quiet()
  before.write('old', 3)
  const truth = before.fork()
  truth.write('new', 5)
  truth.skip(16)
  const lighter = before.fork()
  lighter.write('forged', 1)
  lighter.skip(16)
  const config = networkAt(30, HOUR_MS)

  const proving = (makeProof) => (message) =>
    message.type === 'proof' ? { proof: encodeMultiproof(makeProof(message)) } : honestly(truth, message)
  // A checkpoint whose root is that of a state which its deltas do not produce.
  const invalid = truth.fork()
  const header = decodeCheckpoint(truth.head.checkpoint)
  invalid.epochs[29] = {
    ...truth.head,
    checkpoint: signCheckpoint({ ...header, root: lighter.head.root }, header.proof, alice).bytes,
  }
  invalid.trees[29] = lighter.tree

  const LIES = {
    'a wrong value': [
      proving(() => ({ ...prove(truth.tree, [key]), values: prove(lighter.tree, [key]).values })),
      /false proof: .*does not lead to the root/,
    ],
    'a proof for another key': [
      proving(() => prove(truth.tree, [logOp('', 'other').key])),
      /false proof: .*for other keys/,
    ],
    'a proof under an old root': [
      proving(() => prove(before.tree, [key])),
      /false proof: .*does not lead to the root/,
    ],
    'an old head': [(message) => honestly(before, message), /epoch 12, which is \d+ s old/],
    'an invalid transition': [(message) => honestly(invalid, message), /invalid epoch: .*§14.8 step 11/],
  }

  test.each(Object.keys(LIES))(
    'with %s is caught: alone it gives an error, and beside an honest peer no harm',
    async (name) => {
      const [answer, caught] = LIES[name]
      const liar = await testPeer(answer)
      await expect((await light(config, [liar])).get(CHAT)).rejects.toThrow(caught)
      const honest = await serving(truth)
      for (const peers of [
        [liar, honest],
        [honest, liar],
      ])
        expect(itemsOf(await (await light(config, peers)).get(CHAT))).toEqual(['new', 'old'])
    },
  )

  test('with a lighter fork loses to a slower honest peer, and gets no value past a client that has seen the heavier', async () => {
    const liar = await serving(lighter)
    let isLate = true
    const slow = await testPeer((message) => {
      const answer = isLate ? STALL : honestly(truth, message)
      isLate = false
      return answer
    })
    const dataDir = scratchDir()
    const first = await light(config, [liar, slow], { dataDir })
    expect(itemsOf(await first.get(CHAT))).toEqual(['new', 'old'])
    await first.close()
    await expect((await light(config, [liar], { dataDir })).get(CHAT)).rejects.toMatchObject({
      code: 'NO_PROOF',
    })
    await expect((await light(config, [liar], { anchor: truth.epochs[27] })).get(CHAT)).rejects.toMatchObject(
      { code: 'NO_PEER' },
    )
  })

  test('with a lighter fork loses to an honest peer that is ahead of our clock', async () => {
    const dataDir = scratchDir()
    const first = await light(config, [await serving(lighter)], { dataDir })
    await first.sync()
    await first.close()
    const client = await light(config, [await serving(truth.fork().skip(1))], { dataDir })
    expect(itemsOf(await client.get(CHAT))).toEqual(['new', 'old'])
  })

  test('with an old head is believed only if that is allowed, and its age is told', async () => {
    const client = await light(config, [await serving(before)], { maxAgeMs: Infinity })
    expect(itemsOf(await client.get(CHAT))).toEqual(['old'])
    expect(client.head.ageMs).toBeGreaterThan(17 * HOUR_MS)
  })
})

const EPOCHS = isSoak ? 5000 : 1300

test(`over ${EPOCHS} epochs it stays small, fetches each once, reads at any of them, and leaves a lighter fork of any depth`, async () => {
  const chain = TestChain.quiet()
  chain.write('first', 4)
  const lighter = chain.fork().skip(1200)
  while (chain.open.epoch < EPOCHS) {
    if (chain.open.epoch % 20 === 0) chain.add([chain.mine([logOp('x', `topic ${chain.open.epoch}`)])])
    else chain.add()
  }
  const config = networkAt(EPOCHS, HOUR_MS)
  const node = await testNode(config, { chain })
  const dataDir = scratchDir()
  const args = ['--network', await networkFile(config), '--peer', node.address, '--data-dir', dataDir]

  const peak = join(scratchDir(), 'peak')
  const notePeak = `data:text/javascript,import{writeFileSync as w}from'fs';process.on('exit',()=>w('${peak}',String(process.resourceUsage().maxRSS)))`
  const first = await json(['light', 'get', toHex(key), ...args], {
    env: { NODE_OPTIONS: `--import "${notePeak}"` },
  })
  expect(first).toMatchObject({
    epoch: EPOCHS - 1,
    root: toHex(chain.head.root),
    value: toHex(prove(chain.tree, [key]).values[0]),
    verifiedEpochs: EPOCHS,
  })
  const peakMb = (Number(readFileSync(peak, 'utf8')) * 1024) / 1e6
  const diskBytes = readdirSync(dataDir).reduce((sum, file) => sum + statSync(join(dataDir, file)).size, 0)
  if (isSoak)
    console.log(`light client: ${peakMb.toFixed(0)} MB of memory at most, and ${diskBytes} bytes of disk`)
  expect(peakMb).toBeLessThan(150)
  expect(diskBytes).toBeLessThan(1e6)

  expect(await json(['light', 'get', 'log', 'test', 'absent', ...args])).toMatchObject({
    epoch: EPOCHS - 1,
    value: null,
    verifiedEpochs: 0,
  })
  const old = await json(['light', 'get', 'log', 'test', 'topic 100', '--epoch', 101, ...args])
  expect(old).toMatchObject({ epoch: 101, root: toHex(chain.epochs[101].root), records: [{ itemText: 'x' }] })

  const misled = { dataDir: scratchDir(), maxAgeMs: Infinity }
  const once = await light(config, [await serving(lighter)], misled)
  expect((await once.sync()).epoch).toBe(1212)
  await once.close()
  expect((await (await light(config, [node], misled)).sync()).root).toEqual(chain.head.root)
})

test('on a live network it writes, watches, and on a second run fetches only the new epochs', async () => {
  const config = networkAt(12, 300)
  const node = await testNode(config, { chain: TestChain.quiet(), builder: true })
  const dataDir = scratchDir()
  const client = await light(config, [node], { dataDir })
  const stop = new AbortController()
  const changes = client.watch([CHAT], { signal: stop.signal })
  expect((await changes.next()).value.value).toBeNull()

  const { status, inclusion } = await client.put(
    [
      { ...CHAT, item: 'light' },
      { tag: 'pos', pos: 'here' },
    ],
    { signer: alice, wait: 'settled' },
  )
  expect(status).toBe('settled')
  expect(checkProof(inclusion.receipt, inclusion.root).ops.map(({ tag }) => tag)).toEqual(['log', 'pos'])
  expect(Buffer.from((await client.get(inclusion.outcomes[1].key)).records[0].pos).toString()).toBe('here')
  expect(itemsOf((await changes.next()).value)).toEqual(['light'])
  stop.abort()
  await expect(changes.next()).rejects.toMatchObject({ name: 'AbortError' })
  await client.close()
  await expect(client.get(CHAT)).rejects.toMatchObject({ code: 'CLOSED' })

  const again = await json([
    'light',
    'status',
    '--network',
    await networkFile(config),
    '--peer',
    node.address,
    '--data-dir',
    dataDir,
  ])
  expect(again.verifiedEpochs).toBeLessThanOrEqual(again.epoch - client.head.epoch + 1)
})

test('indices and diffusion come out as the vectors say, from a few many-key proofs', async () => {
  const chain = new TestChain()
  for (const line of chainLines) chain.apply(verifyEpoch(chain.open, epochBytes(line)))
  const peer = await serving(chain)
  const client = await light(networkAt(20, HOUR_MS), [peer], { anchor: chain.epochs[10] })
  const cases = vector('primitives.json').diffusion
  for (const { epoch, vertex, q32 } of cases)
    expect((await client.diffusion(epoch, fromHex(vertex))).q32).toBe(BigInt(q32))
  expect(peer.asked.filter(({ type }) => type === 'proof')).toHaveLength(5 * cases.length)
  expect(client.head.verifiedEpochs).toBe(9)

  const { state } = vector('chain-expected.json')
  for (const name of ['cmdidx', 'schemaidx', 'sigidx']) {
    const index = await client.index(name)
    expect([toHex(index.value), index.records.length > 0]).toEqual([state[toHex(index.key)], true])
  }
})

test('heads that are damaged, newer or of another network are refused in one line', async () => {
  const config = networkAt(12, HOUR_MS)
  const peer = await serving(TestChain.quiet())
  const dataDir = scratchDir()
  const first = await light(config, [peer], { dataDir })
  await first.sync()
  await first.close()
  await expect(light({ ...config, name: 'other' }, [peer], { dataDir })).rejects.toMatchObject({
    code: 'WRONG_NETWORK',
  })
  const sound = readFileSync(join(dataDir, 'heads'))
  for (const [at, code] of [
    [13, 'STORE_TOO_NEW'],
    [500, 'STORE_DAMAGED'],
  ]) {
    writeFileSync(join(dataDir, 'heads'), sound.with(at, sound[at] + 1))
    await expect(light(config, [peer], { dataDir })).rejects.toMatchObject({ code })
  }
  await peer.host.stop()
  const { code, stderr } = await joindag([
    'light',
    'get',
    toHex(key),
    '--network',
    await networkFile(config),
    '--peer',
    peer.address,
  ])
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/^joindag: no peer supplied a valid chain .*ECONNREFUSED.*\n$/),
  ])
})

test('a node makes a greedy client wait: requests are served at 512 a second, after a burst of as many', async () => {
  const node = await testNode(networkAt(12, HOUR_MS), { chain: TestChain.quiet() })
  const greedy = await testPeer()
  await greedy.join(node)
  const startMs = Date.now()
  const ask = async () => {
    for (let i = 0; i < 128; i++)
      expect(await greedy.request({ type: 'original', hash: key })).toEqual({ bytes: null })
  }
  await Promise.all(Array.from({ length: 12 }, ask))
  // A floor, which a slow machine can only help to meet.
  expect(Date.now() - startMs).toBeGreaterThanOrEqual(((12 * 128 - 512) / 512) * 1000)
})
