import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { toHex } from '../../src/core/bytes.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { dirWith, HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json, jsonLines, nodeProcess } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'
import { chainLines, vector, vectorPath } from '../support/vectors.ts'

const CHAIN = vectorPath('chain.jsonl')
const text = readFileSync(CHAIN, 'utf8')
const expected = vector('chain-expected.json').epochs.map(({ id: _, ...printed }) => printed)
const bad = JSON.stringify(vector('bad-checkpoints.json').invalid.find(({ why }) => why === 'wrong root'))

test('verify prints each valid epoch, however the file was saved', async () => {
  const resaved = join(scratchDir(), 'chain.jsonl')
  const upper = text.replace(/"[0-9a-f]+"/g, (hex) => `"0x${hex.slice(1).toUpperCase()}`)
  writeFileSync(resaved, Buffer.from(`\uFEFF${upper.replaceAll('\n', '\r\n\r\n').trimEnd()}`, 'utf16le'))
  for (const file of [CHAIN, resaved]) {
    const { code, stdout } = await joindag(['verify', file, '--json'])
    expect([code, jsonLines(stdout)]).toEqual([0, expected])
  }
})

test.each([
  [bad, /line 21 \(epoch 20\): the checkpoint's root .*§14.8 step 11.*\[WRONG_ROOT\]/],
  ['{"checkpoint": "02', /line 21 \(epoch 20\): it is not JSON; each line must be one JSON object/],
  ['x'.repeat(5_000_000), /line 21: it is over/],
])('verify exits 1 at the first invalid line, after the valid ones (%#)', async (line, message) => {
  const { code, stdout, stderr } = await joindag(['verify', '-', '--json'], {
    input: `${text}${line}\n${text}`,
  })
  expect([code, jsonLines(stdout)]).toEqual([1, expected])
  expect(stderr).toMatch(message)
})

test('import keeps what is valid, goes on where it stopped, and exports the same chain', async () => {
  const dataDir = scratchDir()
  const half = text.split('\n').slice(0, 10).join('\n')
  expect(await joindag(['import', '-', '--data-dir', dataDir], { input: `${half}\n${bad}` })).toMatchObject({
    code: 1,
  })
  expect(await json(['import', CHAIN, '--data-dir', dataDir])).toEqual({
    imported: 10,
    epoch: 19,
    root: expected[19].root,
  })
  expect(jsonLines((await joindag(['export', '--data-dir', dataDir])).stdout)).toEqual(chainLines)
  const keys = Object.keys(vector('chain-expected.json').state).length
  expect(await json(['db', 'check', '--data-dir', dataDir, '--epochs', 'all'])).toMatchObject({
    keys,
    verifiedEpochs: 20,
  })
})

test('import undoes nothing of another chain', async () => {
  const { code, stderr } = await joindag(['import', CHAIN, '--data-dir', await dirWith(TestChain.quiet())])
  expect([code, stderr]).toEqual([1, expect.stringContaining('[CHAIN_DIFFERS]')])
})

test("a pruned node's export names the anchor from which it verifies", async () => {
  const chain = TestChain.quiet()
  chain.write('kept')
  const node = await testNode(networkAt(13, HOUR_MS), {
    dataDir: await dirWith(chain, 2 * HOUR_MS),
    retention: 4,
  })
  await until(() => node.store.oldest === 9)
  const { stdout, stderr } = await joindag(['export', '--api', node.api])
  const anchor = /--anchor (\S+)/.exec(stderr)[1]
  expect((await json(['anchor', '--api', node.api, '--epoch', 9])).anchor).toBe(anchor)
  const verified = await joindag(['verify', '-', '--anchor', anchor, '--json'], { input: stdout })
  expect(jsonLines(verified.stdout).map(({ root }) => root)).toEqual(
    chain.epochs.slice(10).map(({ root }) => toHex(root)),
  )
})

test('a backup of a running node is a data directory, with its keys and its outbox', async () => {
  const chain = TestChain.quiet()
  const { deltaIds } = chain.write('kept')
  const config = networkAt(13, 50)
  const node = await testNode(config, { chain, builder: true })
  await node.client.addWrite({ id: 'kept', ops: [logOp('later')] })
  const copy = join(scratchDir(), 'copy')
  expect(await json(['db', 'backup', copy, '--data-dir', node.dataDir])).toMatchObject({ withKeys: true })
  await node.stop()

  const restored = await testNode(config, { dataDir: copy })
  expect(restored.address.split('/p2p/')[1]).toBe(node.address.split('/p2p/')[1])
  expect(restored.store.includes(12, deltaIds[0])).toBe(true)
  expect((await restored.client.writes()).map(({ id }) => id)).toEqual(['kept'])
})

test('with no WebAssembly, or on noble alone, the chain verifies the same, and status names what is in use', async () => {
  const noble = { JOINDAG_HASH_BACKEND: 'noble', JOINDAG_SIGNATURE_BACKEND: 'noble' }
  // Without its compiler, V8 takes seconds over each of the full epochs that follow the twelfth.
  for (const [env, epochs] of [
    [{ NODE_OPTIONS: '--jitless' }, 12],
    [noble, expected.length],
  ]) {
    const input = text.split('\n').slice(0, epochs).join('\n')
    expect(jsonLines((await joindag(['verify', '-', '--json'], { env, input })).stdout)).toEqual(
      expected.slice(0, epochs),
    )
  }
  const node = await nodeProcess(scratchDir(), [], { env: noble })
  expect((await joindag(['status', '--api', node.url])).stdout).toContain(
    'hashes by noble, signatures by noble',
  )
})
