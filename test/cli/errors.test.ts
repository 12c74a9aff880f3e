import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { expect, test } from 'vitest'

import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { joindag, networkFile } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

async function expectOneLine(args, code, message) {
  const run = await joindag(args)
  expect(run.stderr).toMatch(/^joindag: [^\n]+\n$/)
  expect(run).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) })
}

test('a busy port, a locked directory and a store of another network each give one line', async () => {
  const config = networkAt(0, HOUR_MS)
  const node = await testNode(config)
  const run = (dataDir, ...more) => ['run', '--data-dir', dataDir, ...more]
  await Promise.all([
    expectOneLine(run(scratchDir(), '--api', node.api), 1, /is already in use.*--api/),
    expectOneLine(
      run(scratchDir(), '--api', '0', '--listen', node.address.split('/p2p')[0]),
      1,
      /is already in use.*--listen/,
    ),
    expectOneLine(run(node.dataDir, '--api', '0'), 1, /is locked by another process/),
    expectOneLine(['db', 'check', '--data-dir', node.dataDir], 1, /is locked by another process/),
  ])
  await node.stop()
  const other = await networkFile({ ...config, name: 'other' })
  await expectOneLine(run(node.dataDir, '--network', other), 1, /belongs to the network "test", not "other"/)
})

test('a node that is not running gives one line', async () => {
  const server = createServer().listen(0, '127.0.0.1')
  await once(server, 'listening')
  const api = `127.0.0.1:${server.address().port}`
  await once(server.close(), 'close')
  const commands = [['status'], ['peers'], ['watch'], ['get', 'obj', 'a'], ['put', 'keep', 'a']]
  await Promise.all(
    commands.map((words) => expectOneLine([...words, '--api', api], 1, /no node answers at .*--api/)),
  )
})

test('a mistyped config key gives one line', async () => {
  const path = join(scratchDir(), 'node.yaml')
  writeFileSync(path, 'dataDir: d\nbiulder: true\n')
  await expectOneLine(
    ['run', '--config', path],
    2,
    /node.yaml, line 2: unknown key "biulder"; did you mean "builder"\?/,
  )
})

test.each([
  [['run', '--data-dir', 'd', '--biulder'], 2, /unknown option '--biulder'; did you mean --builder\?/],
  [['statsu'], 2, /did you mean status\?/],
  [['run'], 2, /give --data-dir/],
  [['run', '--data-dir', 'd', '--peer', 'localhost:1'], 2, /--peer .* is not a TCP multiaddr/],
  [['run', '--data-dir', 'd', '--network', 'http://127.0.0.1:1/v1/network'], 2, /save .* to a file/],
  [['run', '--data-dir', 'd', '--network', 'none.yaml'], 1, /cannot read none.yaml: no such file/],
  [['put', 'log', 'a', 'b', 'x'.repeat(65)], 2, /item is 65 bytes, and may be 64/],
  [['put', 'top', 'a', 'b', 'many', 'c'], 2, /score must be a whole number/],
  [['put', 'log', 'a'], 2, /missing required argument 'topic'/],
  [['get', 'lgo', 'a', 'b'], 2, /did you mean "log"\?/],
  [['get', '\x1b[2J\nfake'], 2, /"\\u001b\[2J\\u000afake" is neither/],
  [['export', '--data-dir', 'nowhere'], 1, /nowhere holds no chain/],
  [['verify', '.'], 1, /cannot read \.: /],
])('joindag %j gives one line', (args, code, message) => expectOneLine(args, code, message))
