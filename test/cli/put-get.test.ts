import { expect, test } from 'vitest'
import { nameOf } from '../../src/client/names.ts'
import { toHex } from '../../src/core/bytes.ts'
import { USER_TAGS } from '../../src/protocol/tags/table.ts'
import { TestChain } from '../support/chain.ts'
import { gatewayTo } from '../support/gateway.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json, jsonLines, launch } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

const hashed = (text) => toHex(nameOf(text))

async function user(settings = {}) {
  const node = await testNode(networkAt(12, 300), { chain: TestChain.quiet(), builder: true, ...settings })
  return { node, options: { cwd: scratchDir(), env: { JOINDAG_API: node.api } } }
}

const WRITES = {
  obj: [['o'], ['blob'], { blobHash: hashed('blob') }],
  log: [
    ['s', 't'],
    ['héllo', '--ord', '18446744073709551615'],
    { ord: '18446744073709551615', itemText: 'héllo' },
  ],
  top: [['s', 'm'], ['-7', '0x00ff'], { score: '-7', item: '00ff', itemText: null }],
  keep: [['o'], ['--surplus', '8'], { weight: 8 }],
  cmd: [
    ['c'],
    ['o', 'schema', '--cost-vec', '0x01'],
    { objId: hashed('o'), schemaId: hashed('schema'), costVec: '01' },
  ],
  cmdvote: [['c'], ['--surplus', '8'], { weight: 8 }],
  schema: [['s'], ['o'], { objId: hashed('o') }],
  schemavote: [['s'], ['--surplus', '8'], { weight: 8 }],
  ptr: [
    ['s', 'home'],
    ['r', '--mode', '1', '--until', '9', '--aux', 'note'],
    { mode: 1, until: 9, ref: hashed('r'), auxText: 'note' },
  ],
  pos: [[], ['51.5,-0.1'], { posText: '51.5,-0.1' }],
  idx: [['v'], ['/dns4/a.example/tcp/1'], { endpointText: '/dns4/a.example/tcp/1' }],
}

test('put writes every tag by plain names, and get decodes and verifies each', async () => {
  const { options } = await user()
  expect(Object.keys(WRITES)).toEqual(USER_TAGS.map(({ name }) => name))
  let epoch
  for (const [tag, [names, rest, record]] of Object.entries(WRITES)) {
    const put = await json(['put', tag, ...names, ...rest], options)
    expect(put).toMatchObject({ joined: true, rank: 1 })
    expect(await json(['get', tag, ...names], options)).toMatchObject({
      key: put.key,
      tag,
      verified: true,
      records: [record],
    })
    epoch = put.epoch
  }
  expect((await json(['get', 'cmdidx', epoch], options)).records).toMatchObject([
    { id: hashed('c'), weight: 8 },
  ])
})

test('put says when an included write loses its join, and get what it verified against', async () => {
  const { options } = await user()
  const first = await json(['put', 'obj', 'o', '01'.repeat(32)], options)
  const second = await joindag(['put', 'obj', 'o', 'ff'.repeat(32)], options)
  expect(second.stdout).toMatch(/Included in epoch \d+.*\nIt lost its join.*the smallest hash wins/)
  expect(second.stderr).toMatch(/Mining \d+ bits/)

  const pinned = await joindag(['get', first.key, '--epoch', first.epoch, '--root', first.root], options)
  expect(pinned.stdout).toContain(`Verified a proof of membership against root ${first.root}`)
  expect(await joindag(['get', first.key, '--root', first.root], options)).toMatchObject({
    code: 1,
    stdout: '',
  })
  expect(await json(['get', first.key, '--epoch', 11], options)).toMatchObject({ value: null, records: [] })
})

test('put waits until a write is settled or final, by its own retries or through the outbox', async () => {
  const { node, options } = await user({ finalityMs: 4000 })
  const [settled, final] = await Promise.all([
    json(['put', 'keep', 'a', '--wait', 'settled'], options),
    json(['put', 'keep', 'b', '--wait', 'final', '--outbox', '--data-dir', node.dataDir], options),
  ])
  expect([settled.status, final.status]).toEqual(['settled', 'final'])
  expect(await json(['outbox', '--data-dir', node.dataDir])).toMatchObject([
    { id: final.id, status: 'final' },
  ])
})

test('with no builder, put gives up at its timeout, and watch has shown its delta', async () => {
  const node = await testNode(networkAt(12, HOUR_MS), { chain: TestChain.quiet() })
  const watch = launch(['watch', '--api', node.api, '--json'])
  await until(() => watch.stdout)
  const put = await joindag(['put', 'keep', 'a', '--timeout', 3, '--api', node.api])
  expect(put).toMatchObject({ code: 1, stderr: expect.stringMatching(/it may still land.*\[TIMED_OUT\]\n$/) })
  expect(await watch.end('SIGINT')).toMatchObject({ code: 0 })
  expect(jsonLines(watch.stdout)).toMatchObject([{ event: 'head' }, { event: 'delta', tags: ['keep'] }])
})

test('a key is made once, and never replaced', async () => {
  const options = { cwd: scratchDir() }
  const made = await json(['key', 'new', 'a.key'], options)
  expect(await joindag(['key', 'new', 'a.key'], options)).toMatchObject({ code: 1 })
  expect(await json(['key', '--key', 'a.key'], options)).toEqual(made)
  expect(await joindag(['key', '--key', 'typo.key'], options)).toMatchObject({ code: 1 })
})

test('a write that keeps missing its epoch says what may help', async () => {
  const gateway = await gatewayTo((await testNode(networkAt(0, 300), { builder: true })).url)
  gateway.answer = (url) =>
    url === '/v1/deltas' && [409, '{"error": {"code": "WRONG_EPOCH", "message": "late"}}']
  const put = launch(['put', 'log', 'demo', 'chat', 'late', '--api', gateway.url])
  await until(() => put.stderr.includes('It has missed 3 epochs'))
  gateway.answer = () => undefined
  expect((await put.exited).code).toBe(0)
})
