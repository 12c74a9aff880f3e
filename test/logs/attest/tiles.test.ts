import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { concat, utf8 } from '../../../src/core/bytes.ts'
import { replaceFile } from '../../../src/files/text-file.ts'
import { entryOf } from '../../../src/logs/attest/rules/row.ts'
import { readCheckpoint, signCheckpoint } from '../../../src/logs/c2sp/rules/checkpoint.ts'
import { formatKey } from '../../../src/logs/c2sp/rules/keys.ts'
import { encodeBundle, hashEntry } from '../../../src/logs/c2sp/rules/tiles.ts'
import { attestNode, statement } from '../../support/attestations.ts'
import { copyOfDir } from '../../support/data-dirs.ts'
import { errorPage, gatewayTo } from '../../support/gateway.ts'
import { joindag, json, jsonLines, launch, nodeProcess } from '../../support/processes.ts'
import { hasRelease, releasedMain } from '../../support/released.ts'
import { scratchDir, until } from '../../support/scratch.ts'
import { growTo, hostFolder, keyFor, logText, serve, vkeyOf } from '../../support/tiles.ts'

async function exported(size) {
  const [node, cwd] = [await attestNode({ attestOrigin: 'log.example/agents' }), scratchDir()]
  await growTo(node, size)
  const attest = (...args) => joindag(['attest', ...args, '--api', node.url], { cwd })
  const copy = () => attest('export', '--tiles', 'copy')
  await copy()
  return { node, cwd, attest, copy, folder: `${cwd}/copy` }
}

const outcomeOf = ({ code, stderr }) => [code, /\[(\w+)\]\n$/.exec(stderr)?.[1]]

test('a node serves the tiles that its log has reached, for good, and its checkpoint afresh', async () => {
  const { node } = await exported(300)
  const get = (path, headers) => fetch(`${node.url}/v1/transparency/${path}`, { headers })
  expect(await logText(node, 'checkpoint')).toMatch(/^log\.example\/agents\n300\n/)
  const answers = await Promise.all(
    ['checkpoint', 'tile/0/000', 'tile/entries/001.p/2', 'tile/0/001'].map((path) => get(path)),
  )
  expect(
    answers.map(({ status, headers }) => [
      status,
      headers.get('content-type'),
      headers.get('cache-control').includes('immutable'),
    ]),
  ).toEqual([
    [200, 'text/plain; charset=utf-8', false],
    [200, 'application/octet-stream', true],
    [200, 'application/octet-stream', true],
    [404, 'application/json; charset=utf-8', false],
  ])
  const bundle = Buffer.from(encodeBundle([257, 258].map((n) => entryOf(statement(n)))))
  for (const [accepted, used] of [
    ['gzip, br', 'gzip'],
    ['identity', null],
    ['gzip;q=0', null],
  ]) {
    const answer = await get('tile/entries/001.p/2', { 'accept-encoding': accepted })
    expect([answer.headers.get('content-encoding'), Buffer.from(await answer.arrayBuffer())]).toEqual([
      used,
      bundle,
    ])
  }
  for (const path of [
    '0/001.p/45',
    '1/000.p/2',
    '2/000.p/1',
    '63/000.p/1',
    'entries/x999/x999/x999/x999/999',
    '0/1',
    '',
  ])
    expect([path, (await get(`tile/${path}`)).status]).toEqual([path, 404])
})

test('a copy is kept current, mended, and never mixed with another history', async () => {
  const { node, cwd, folder, copy } = await exported(3)
  await node.stop()
  const forkDir = copyOfDir(node.dataDir)
  const again = await attestNode({ dataDir: node.dataDir, attestOrigin: 'log.example/agents' })
  const gateway = await gatewayTo(again.url)
  const running = launch(['attest', 'export', '--tiles', folder, '--every', 1, '--api', gateway.url])
  await until(() => running.stdout.includes('3 rows'))
  gateway.answer = (url) => url.includes('tile/entries/001') && errorPage(502)
  await growTo(again, 600)
  await until(() => running.stderr.includes('HTTP 502'))
  const check = () => joindag(['attest', 'monitor', '--tiles', folder, '--state', `${scratchDir()}/seen`])
  expect((await check()).code).toBe(0)
  gateway.answer = () => undefined
  await until(() => running.stdout.includes('600 rows'))
  expect((await running.end('SIGINT')).code).toBe(0)
  expect(readdirSync(`${folder}/tile/entries`)).toEqual(['000', '001', '002.p'])

  rmSync(`${folder}/tile/0/001`)
  expect(outcomeOf(await check())).toEqual([3, 'TILE_MISSING'])
  const exportFrom = ({ url }) => joindag(['attest', 'export', '--tiles', folder, '--api', url], { cwd })
  await exportFrom(again)
  expect((await check()).stdout).toContain('600 rows')

  const forked = await attestNode({ dataDir: forkDir, attestOrigin: 'log.example/agents' })
  await forked.log.append(statement(9999))
  for (const size of [4, 600, 700]) {
    await growTo(forked, size)
    expect(outcomeOf(await exportFrom(forked))).toEqual([1, 'HISTORY_REWRITTEN'])
  }
  expect(outcomeOf(await exportFrom(await attestNode()))).toEqual([1, 'UNKNOWN_LOG'])
  expect(outcomeOf(await copy())).toEqual([1, 'NODE_UNREACHABLE'])
  expect((await check()).stdout).toContain('600 rows')
})

test('the monitor finds a changed byte in any file of a copy', async () => {
  const { folder } = await exported(520)
  const paths = readdirSync(folder, { recursive: true }).filter((path) => /^tile\/.*\/\d+$/.test(path))
  expect(paths).toHaveLength(7)
  const changes = [
    (bytes) => bytes.map((byte, i) => (i === bytes.length - 9 ? byte ^ 1 : byte)),
    (bytes) => bytes.subarray(0, -1),
    (bytes) => concat(bytes, Uint8Array.of(0, 0)),
  ]
  for (const [i, path] of paths.entries()) {
    const spoilt = scratchDir()
    cpSync(folder, spoilt, { recursive: true })
    for (const change of [changes[0], changes[1 + (i % 2)]]) {
      writeFileSync(`${spoilt}/${path}`, change(readFileSync(`${folder}/${path}`)))
      const ran = await joindag(['attest', 'monitor', '--tiles', spoilt, '--state', `${spoilt}/seen`])
      expect([path, ...outcomeOf(ran), existsSync(`${spoilt}/seen`)]).toEqual([path, 1, 'FALSE_TILE', false])
    }
  }
})

test('the monitor refuses a signed entry that is not an attestation in its one form', async () => {
  const key = keyFor('log', 1)
  for (const text of ['not json', JSON.stringify(statement(1)), '{"agent_id":"agent-7"}']) {
    const [folder, root] = [scratchDir(), hashEntry(utf8(text))]
    await replaceFile(`${folder}/vkey`, formatKey(key))
    await replaceFile(`${folder}/checkpoint`, signCheckpoint(key, { size: 1, root }))
    await replaceFile(`${folder}/tile/0/000.p/1`, root)
    await replaceFile(`${folder}/tile/entries/000.p/1`, encodeBundle([utf8(text)]))
    expect(outcomeOf(await joindag(['attest', 'monitor', '--tiles', folder]))).toEqual([1, 'BAD_ENTRY'])
  }
})

test("the monitor prints each of a watched agent's rows once, from a node or a static host", async () => {
  const { node, attest, copy, folder } = await exported(250)
  const sources = [
    ['--state', 'a'],
    ['--state', 'b', '--tiles', await hostFolder(folder)],
  ]
  const watch = async (source) =>
    jsonLines(
      (await attest('monitor', '--watch', 'ann', '--watch', 'bo\u202e', '--json', ...source)).stdout,
    ).flatMap(({ watched }) => watched?.log_index ?? [])
  for (const [agent_id, size, rows] of [
    ['ann', 251, [251]],
    ['bo\u202e', 520, [252]],
    ['cy', 521, []],
  ]) {
    await node.log.append(statement(1, { agent_id }))
    await growTo(node, size)
    await copy()
    expect(await Promise.all(sources.map(watch))).toEqual([rows, rows])
  }
})

test("a static host's old checkpoint is an outage while it has the later tiles, and an alarm once it has not", async () => {
  const { node, cwd, attest, copy, folder } = await exported(5)
  cpSync(folder, `${cwd}/old`, { recursive: true })
  await growTo(node, 300)
  await copy()
  const url = await hostFolder(folder)
  const monitor = async () => outcomeOf(await attest('monitor', '--tiles', url))
  expect(await monitor()).toEqual([0, undefined])
  cpSync(`${cwd}/old/checkpoint`, `${folder}/checkpoint`)
  expect(await monitor()).toEqual([3, 'STALE_ANSWER'])
  rmSync(folder, { recursive: true })
  cpSync(`${cwd}/old`, folder, { recursive: true })
  expect(await monitor()).toEqual([1, 'HISTORY_REWRITTEN'])
})

test('a log cannot show one history in its root and another in its checkpoint, nor stop showing tiles', async () => {
  const first = await attestNode()
  await first.stop()
  const [other, node] = [
    await attestNode({ dataDir: copyOfDir(first.dataDir) }),
    await attestNode({ dataDir: first.dataDir }),
  ]
  await other.log.append(statement(2))
  await node.log.append(statement(1))
  const [gateway, cwd] = [await gatewayTo(other.url), scratchDir()]
  const monitor = async () => outcomeOf(await joindag(['attest', 'monitor', '--api', gateway.url], { cwd }))
  await gateway.cache('/v1/transparency/root')
  gateway.target = node.url
  expect(await monitor()).toEqual([1, 'HISTORY_REWRITTEN'])
  let refusals = 2
  gateway.answer = (url) => url.includes('/tile/') && refusals-- > 0 && errorPage(429)
  expect(await monitor()).toEqual([0, undefined])
  gateway.answer = (url) => url.includes('checkpoint') && errorPage(404)
  expect(await monitor()).toEqual([3, 'NO_TILES'])
})

test.skipIf(!hasRelease)(
  "the monitor still follows a released node's root, and says what it cannot check",
  async () => {
    const { url } = await nodeProcess(scratchDir(), ['--attest'], { main: releasedMain() })
    const cwd = scratchDir()
    expect(await joindag(['attest', 'monitor', '--api', url], { cwd })).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('no tiles'),
    })
    expect((await json(['attest', 'monitor', '--api', url], { cwd })).previous.tree_size).toBe(0)
  },
)

const attestIn =
  (cwd) =>
  (...args) =>
    joindag(['attest', ...args], { cwd })

/** Two logs with the same keys and the same first row. */
async function twins() {
  const first = await attestNode()
  await first.log.append(statement(1))
  await first.stop()
  const copy = copyOfDir(first.dataDir)
  return [await attestNode({ dataDir: first.dataDir }), await attestNode({ dataDir: copy })]
}

test('a copy that is behind its node has not rewritten history', async () => {
  const [node, attest] = [await attestNode(), attestIn(scratchDir())]
  await growTo(node, 5)
  await attest('export', '--tiles', 'copy', '--api', node.url)
  await growTo(node, 6)
  expect((await attest('monitor', '--state', 'seen', '--api', node.url)).code).toBe(0)
  expect(outcomeOf(await attest('monitor', '--state', 'seen', '--tiles', 'copy'))).toEqual([
    3,
    'STALE_ANSWER',
  ])
})

test('a copy that contradicts the saved signed root is an alarm', async () => {
  const [[node, fork], attest] = [await twins(), attestIn(scratchDir())]
  const gateway = await gatewayTo(node.url)
  gateway.answer = (url) => url.includes('vkey') && errorPage(404)
  await node.log.append(statement(2))
  await fork.log.append(statement(3))
  expect((await attest('monitor', '--state', 'seen', '--api', gateway.url)).code).toBe(0)
  await attest('export', '--tiles', 'copy', '--api', fork.url)
  const ran = await attest('monitor', '--state', 'seen', '--tiles', 'copy')
  expect(outcomeOf(ran), ran.stdout).toEqual([1, 'HISTORY_REWRITTEN'])
})

test("a cached checkpoint does not hide rows that the log's root shows", async () => {
  const [node, attest] = [await attestNode(), attestIn(scratchDir())]
  const gateway = await gatewayTo(node.url)
  const monitor = () => attest('monitor', '--watch', 'ann', '--api', gateway.url)
  await node.log.append(statement(1))
  await gateway.cache('/v1/transparency/checkpoint')
  await monitor()
  await node.log.append(statement(1, { agent_id: 'ann' }))
  const ran = await monitor()
  expect(ran.stdout).toContain('Row 2: ann')
})

test('a watched row is printed once, though a later tile has an outage', async () => {
  const node = await attestNode()
  await node.log.append(statement(1, { agent_id: 'ann' }))
  await growTo(node, 300)
  const gateway = await gatewayTo(node.url)
  let refusals = 3
  gateway.answer = (url) => url.includes('tile/entries/001') && refusals-- > 0 && errorPage(502)
  const running = launch([
    'attest',
    'monitor',
    '--every',
    1,
    '--watch',
    'ann',
    '--json',
    '--api',
    gateway.url,
  ])
  await until(() => running.stdout.includes('"added"'))
  expect(running.stdout.match(/"watched"/g)).toHaveLength(1)
})

test("a gateway's plain notice in a tile's place is an outage, as in the checkpoint's", async () => {
  const node = await attestNode()
  await growTo(node, 3)
  const gateway = await gatewayTo(node.url)
  for (const path of ['/checkpoint', '/tile/']) {
    gateway.answer = (url) => url.includes(path) && [200, '<html><h1>Back soon</h1></html>']
    const ran = await joindag(['attest', 'monitor', '--api', gateway.url])
    expect([path, ran.code], ran.stderr).toEqual([path, 3])
  }
})

test("a policy does not pass a stranger's token and root in silence", async () => {
  const [node, stranger, cwd] = [await attestNode(), await attestNode(), scratchDir()]
  await node.log.append(statement(1))
  await stranger.log.append(statement(1), { isBackfill: true })
  const policy = await vkeyOf(node)
  const { tlog_proof } = await node.log.get('agent-7', { policy })
  writeFileSync(`${cwd}/policy`, policy)
  writeFileSync(
    `${cwd}/b.json`,
    JSON.stringify({ ...(await stranger.log.get('agent-7', { index: 1 })), tlog_proof }),
  )
  const ran = await attestIn(cwd)('verify', 'b.json', '--policy', 'policy')
  expect(ran.stdout).toContain('own word')
})

test("a bundle's root and its checkpoint of the same size must agree", async () => {
  const [[node, fork], cwd] = [await twins(), scratchDir()]
  await node.log.append(statement(2))
  await fork.log.append(statement(3))
  const policy = await vkeyOf(node)
  const { tlog_proof, jwks } = await node.log.get('agent-7', { policy, index: 1 })
  writeFileSync(`${cwd}/policy`, policy)
  writeFileSync(`${cwd}/keys.json`, JSON.stringify(jwks))
  writeFileSync(
    `${cwd}/b.json`,
    JSON.stringify({ ...(await fork.log.get('agent-7', { index: 1 })), tlog_proof }),
  )
  const ran = await attestIn(cwd)('verify', 'b.json', '--policy', 'policy', '--jwks', 'keys.json')
  expect(outcomeOf(ran)).toEqual([1, 'ROOT_MISMATCH'])
})

test('a damaged checkpoint in the copy is not blamed on the log', async () => {
  const [node, cwd] = [await attestNode(), scratchDir()]
  const copy = () => attestIn(cwd)('export', '--tiles', 'copy', '--api', node.url)
  await growTo(node, 5)
  await copy()
  const file = `${cwd}/copy/checkpoint`
  writeFileSync(file, readFileSync(file, 'utf8').replace('\n5\n', '\n4\n'))
  expect(outcomeOf(await copy())).toEqual([1, 'BAD_COPY'])
})

test('two runs that overlap never take the copy back', async () => {
  const [node, cwd] = [await attestNode(), scratchDir()]
  await growTo(node, 5)
  const [asked, release] = [Promise.withResolvers(), Promise.withResolvers()]
  const slow = await serve(async ({ url }, response) => {
    if (url.includes('tile/entries')) {
      asked.resolve()
      await release.promise
    }
    const answer = await fetch(node.url + url)
    response.writeHead(answer.status).end(Buffer.from(await answer.arrayBuffer()))
  })
  const first = attestIn(cwd)('export', '--tiles', 'copy', '--api', slow)
  await asked.promise
  await growTo(node, 9)
  await attestIn(cwd)('export', '--tiles', 'copy', '--api', node.url)
  release.resolve()
  await first
  expect(readCheckpoint(readFileSync(`${cwd}/copy/checkpoint`, 'utf8')).size).toBe(9)
})
