// What the state's bounded values lose, the history keeps: each first application, at a size that breaks the value.
import { execFile, spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { describe, expect, onTestFinished, test } from 'vitest'
import { toHex, utf8 } from '../../src/core/bytes.ts'
import { sha256 } from '../../src/core/hash.ts'
import { connect } from '../../src/exports/client.ts'
import { op, signerOf, TestChain } from '../support/chain.ts'
import { all, placeOf, scan, textsOf } from '../support/history.ts'
import { light } from '../support/light.ts'
import { agreement, dirWith, HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { joindag, json, jsonLines, launch, networkFile } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { contentsOf, folderWith, newPath } from '../support/trees.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const README = `${ROOT}README.md`
const CHAT = { tag: 'log', scope: 'demo', topic: 'chat' }
const BOARD = { tag: 'top', scope: 'arcade', metric: 'pinball' }
const HOME = { tag: 'ptr', scope: 'names', name: 'home' }
const owner = signerOf('owner')
const upTo = (count) => Array.from({ length: count }, (_, i) => i)
const scoreOf = (player) => (player * 37) % 100
const TOP_TEN = upTo(100)
  .sort((a, b) => scoreOf(b) - scoreOf(a))
  .slice(0, 10)

let built
function busyChain() {
  if (built) return built
  built = TestChain.quiet()
  const mined = (write, signer, surplus = 1) =>
    built.mine([op(write.tag, write, signer)], { signer, surplus })
  for (const i of upTo(200)) {
    built.add([
      mined({ ...CHAT, ord: i, item: `message ${i}` }, signerOf(`talker ${i % 7}`), i % 3),
      ...(i < 100
        ? [mined({ ...BOARD, item: `player ${i}`, score: scoreOf(i) }, signerOf(`player ${i}`))]
        : []),
      ...(i < 20 ? [mined({ ...HOME, ref: `v${i}`, aux: `v${i}` }, owner, i === 2 ? 3 : 1)] : []),
      ...(i >= 20 && i < 36
        ? [mined({ ...HOME, ref: 'taken', aux: 'taken' }, signerOf(`other ${i}`), 4)]
        : []),
    ])
  }
  return built
}

/** A builder that held the chain before it had a history, and a second node that syncs from it. */
async function network() {
  const config = networkAt(busyChain().open.epoch, 400)
  const builder = await testNode(config, { chain: busyChain(), builder: true })
  const other = await testNode(config, { peers: [builder.address] })
  await agreement([builder, other], busyChain().open.epoch)
  return { config, builder, other, file: await networkFile({ ...config, bootstrap: [other.address] }) }
}

const WAYS = {
  'a node': async ({ other }) => ({
    client: connect(other.url),
    run: (...words) => [...words, '--api', other.url],
  }),
  'a light client': async ({ config, builder, other, file }) => ({
    client: await light(config, [builder, other]),
    run: (...words) => ['light', ...words, '--network', file],
  }),
}

describe.each(Object.entries(WAYS))('through %s', (_, reach) => {
  const linesOf = async (words) => jsonLines((await joindag([...words, '--json'])).stdout)

  test('a chat of 200, a board of 100, a name that others crowd, and a writer’s ops all come out whole', async () => {
    const { client, run } = await reach(await network())
    const messages = upTo(200).map((i) => `message ${i}`)
    expect(textsOf((await client.get(CHAT)).records)).not.toEqual(expect.arrayContaining(messages.slice(-20)))
    expect(textsOf(await all(client.history(CHAT)))).toEqual(messages)
    expect(textsOf(await all(client.history(CHAT, { last: 20 })))).toEqual(messages.slice(-20))
    const lines = await linesOf(run('history', 'log', 'demo', 'chat'))
    expect(lines.map(({ itemText }) => itemText)).toEqual(messages)
    expect(lines[0]).toMatchObject({
      epoch: 12,
      deltaId: expect.stringMatching(/^[0-9a-f]{64}$/),
      writer: toHex(signerOf('talker 0').publicKey),
      payload: toHex(op('log', { ...CHAT, item: 'message 0' }).payload),
      ord: '0',
    })

    const ranked = (await all(client.history(BOARD))).sort((a, b) => Number(b.score - a.score))
    expect(textsOf(ranked.slice(0, 10))).toEqual(TOP_TEN.map((player) => `player ${player}`))

    const writer = toHex(owner.publicKey)
    expect((await client.get(HOME)).records.map(({ aux }) => Buffer.from(aux).toString())).toEqual(
      Array(8).fill('taken'),
    )
    expect(Buffer.from((await client.latest(HOME, { writer })).aux).toString()).toBe('v19')
    expect(await json(run('latest', 'ptr', 'names', 'home', '--writer', writer))).toMatchObject({
      epoch: 31,
      auxText: 'v19',
    })
    expect(await client.latest(HOME, { writer: signerOf('nobody').publicKey })).toBeNull()
    expect((await joindag(run('latest', 'log', 'demo', 'chat', '--writer', writer))).code).toBe(1)

    const talker = signerOf('talker 3').publicKey
    expect((await all(client.history(null, { writer: talker }))).map(placeOf)).toEqual(
      scan(busyChain().epochs, { writer: talker }),
    )
    expect((await linesOf(run('history', '--writer', writer))).map(({ auxText }) => auxText)).toEqual(
      upTo(20).map((i) => `v${i}`),
    )
  })

  test('a document is published by its content, and a bare path is warned of', async () => {
    const parts = await network()
    const { client, run } = await reach(parts)
    const bare = await joindag(run('put', 'obj', 'bare', README))
    expect(bare.stderr).toContain('the hash of the text')
    const { deltaId } = await json(run('put', 'obj', 'doc', '--file', README))
    const digest = createHash('sha256').update(readFileSync(README)).digest('hex')
    expect(toHex((await client.get({ tag: 'obj', objId: 'doc' })).records[0].blobHash)).toBe(digest)
    expect((await json(run('get', deltaId))).delta).toMatchObject({
      included: true,
      ops: [{ blobHash: digest }],
    })
    expect((await joindag(run('get', digest))).stderr).toContain('may have been pruned')
    expect((await joindag(run('put', 'obj', 'doc', 'f'.repeat(64)))).stdout).toMatch(
      /lost its join.*\n.*joindag history 01/,
    )

    const { writer } = await json([
      'publish',
      README,
      '--name',
      'readme',
      '--data-dir',
      parts.builder.dataDir,
    ])
    await until(() => client.latest(null, { writer }))
    const out = newPath()
    await json(run('fetch', '--name', 'readme', '--writer', writer, '--out', out))
    expect(contentsOf(out)).toBe(digest)
  })

  test('follow prints each new op, and goes on from its cursor with none lost or repeated', async () => {
    const parts = await network()
    const { run } = await reach(parts)
    const say = (item) => connect(parts.builder.url).put({ ...CHAT, item }, { signer: owner })
    const linesFrom = (follower, count) =>
      until(() => jsonLines(follower.stdout).length >= count && jsonLines(follower.stdout))
    const first = launch([...run('follow', 'log', 'demo', 'chat', '--last', 1), '--json'])
    await linesFrom(first, 1)
    await say('live')
    const before = await linesFrom(first, 2)
    expect((await first.end('SIGINT')).code).toBe(0)
    await say('missed')
    const second = launch([...run('follow', 'log', 'demo', 'chat', '--after', before[1].cursor), '--json'])
    await say('later')
    const shown = [...before, ...(await linesFrom(second, 2))].map(({ itemText }) => itemText)
    expect(shown).toEqual(['message 199', 'live', 'missed', 'later'])
  })
})

test('the examples stay right on that chain', async () => {
  const { builder, file } = await network()
  const options = { cwd: ROOT, env: { ...process.env, JOINDAG_API: builder.api } }
  const run = async (name, ...args) =>
    (await promisify(execFile)(process.execPath, [`examples/${name}.js`, ...args], options)).stdout

  const ranks = [['ada', 500], ...TOP_TEN.slice(0, 9).map((player) => [`player ${player}`, scoreOf(player)])]
  expect(await run('leaderboard', 'ada', '500')).toBe(
    ranks.map(([name, score], i) => `${i + 1}. "${name}" ${score}\n`).join(''),
  )

  const keyFile = newPath()
  writeFileSync(keyFile, toHex(sha256(utf8('owner'))), { mode: 0o600 })
  expect(await run('name-registry', keyFile, 'away')).toContain('away is not registered')
  expect(await run('name-registry', keyFile, 'home')).toContain('home -> "v19"')
  expect(await run('name-registry', keyFile, 'home', 'page one')).toContain('home -> "page one"')

  const [releases, out] = [
    ['1.0', '1.1'].map((version) => folderWith({ version, 'bin/app': 'run' })),
    newPath(),
  ]
  for (const folder of releases)
    await run('signed-release', 'publish', builder.dataDir, keyFile, 'app', folder)
  const last = builder.engine.chain.head.epoch
  await until(() => builder.engine.chain.head.epoch > last + 1)
  expect(await run('signed-release', 'verify', file, toHex(owner.publicKey), 'app', out)).toContain(
    'Verified 2 file(s)',
  )
  expect(contentsOf(out)).toEqual(contentsOf(releases[1]))

  const board = spawn(process.execPath, ['examples/message-board.js', file, 'hello'], options)
  onTestFinished(() => board.kill('SIGKILL'))
  let shown = ''
  board.stdout.on('data', (text) => {
    shown += text
  })
  await until(() => shown.includes('"hello"'))
  expect(shown.match(/(?<=").*(?=")/g)).toEqual([...upTo(19).map((i) => `message ${181 + i}`), 'hello'])
  board.kill('SIGINT')
  expect(await once(board, 'exit')).toEqual([0, null])
})

test('the leaderboard says where a pruned history starts, and keeps a name from driving the terminal', async () => {
  const chain = TestChain.quiet(40)
  chain.add([chain.mine([op('top', { ...BOARD, item: '\u009b2J\u202e', score: 1 })])])
  const node = await testNode(networkAt(41, HOUR_MS), {
    dataDir: await dirWith(chain, 2 * HOUR_MS),
    retention: 16,
  })
  await until(() => node.store.oldest === 25)
  const options = { cwd: ROOT, env: { ...process.env, JOINDAG_API: node.api } }
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/leaderboard.js'], options)
  expect(stdout).toBe('(This node keeps no scores from before epoch 25.)\n1. "?2J?" 1\n')
})

test.each(['message-board', 'name-registry', 'signed-release'])(
  'the example %s says what it needs',
  async (name) => {
    await expect(
      promisify(execFile)(process.execPath, [`examples/${name}.js`], { cwd: ROOT }),
    ).rejects.toMatchObject({ code: 2, stderr: expect.stringMatching(/^Give [^\n]+\n$/) })
  },
)
