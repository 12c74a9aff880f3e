// A large file between real processes, each of which is killed part-way. The soak moves a gigabyte.
import { execFileSync } from 'node:child_process'
import { appendFileSync, existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { HOUR_MS, isSoak, metric, networkAt } from '../support/nodes.ts'
import { joindag, json, launch, networkFile, nodeProcess } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'
import { fileWith, MIB, newPath, noise } from '../support/trees.ts'

const BYTES = isSoak ? 1e9 : 200e6
const peakBytesOf = ({ child }) =>
  1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1])
const blocksIn = (dataDir) =>
  new Map(
    readdirSync(join(dataDir, 'blocks'), { recursive: true })
      .filter((name) => /^..\/./.test(name))
      .map((name) => [name, statSync(join(dataDir, 'blocks', name)).mtimeMs]),
  )

test('publishing, pinning and fetching each go on after kill -9, in under 400 MB', {
  timeout: 400_000,
}, async () => {
  const [path, out] = [newPath(), newPath()]
  for (let i = 0; i < BYTES / 10e6; i++) appendFileSync(path, noise(10e6, i))
  const network = ['--network', await networkFile(networkAt(0, HOUR_MS))]
  const source = await nodeProcess(scratchDir(), network)
  const isPartWay = async ({ url }) => (await metric(url, 'files_bytes')) > BYTES / 5
  /** The blocks that were there at the kill are not written again. */
  function checkResumed(dataDir, before) {
    const after = blocksIn(dataDir)
    expect([before.size > 0, before.size < after.size, after.size > BYTES / MIB]).toEqual([true, true, true])
    expect([...before].filter(([name, atMs]) => after.get(name) !== atMs)).toEqual([])
  }

  const publishing = launch(['publish', path, '--data-dir', source.dataDir])
  await until(() => isPartWay(source))
  await publishing.end('SIGKILL')
  const uploaded = blocksIn(source.dataDir)
  const { cid } = await json(['publish', path, '--data-dir', source.dataDir])
  checkResumed(source.dataDir, uploaded)

  const start = (dataDir) => nodeProcess(dataDir, [...network, '--peer', source.address])
  const [killed, relay] = [await start(scratchDir()), await start(scratchDir())]
  await json(['pin', 'add', cid, '--no-wait', '--data-dir', killed.dataDir])
  await until(() => isPartWay(killed))
  await killed.end('SIGKILL')
  const pinnedBefore = blocksIn(killed.dataDir)
  const sink = await start(killed.dataDir)
  await until(async () => (await sink.client.pins()).pins[0].state === 'kept', 200_000)
  checkResumed(sink.dataDir, pinnedBefore)
  expect((await joindag(['pin', 'list', '--data-dir', sink.dataDir])).stdout).toMatch(
    new RegExp(`${cid} +kept`),
  )

  const fetch = ['fetch', cid, '--out', out, '--api', relay.url]
  const fetching = launch(fetch)
  await until(() =>
    readdirSync(dirname(out)).some((name) => statSync(join(dirname(out), name)).size > BYTES / 4),
  )
  await fetching.end('SIGKILL')
  expect(existsSync(out)).toBe(false)
  expect((await json(fetch)).resumedBytes).toBeGreaterThan(BYTES / 8)
  execFileSync('cmp', [path, out])
  if (process.platform === 'linux')
    for (const node of [source, sink, relay]) expect(peakBytesOf(node)).toBeLessThan(400e6)
})

test('each command that is typed wrongly says how to put it right', async () => {
  const { dataDir, url } = await nodeProcess(scratchDir())
  const { cid } = await json(['publish', fileWith('x'), '--data-dir', dataDir])
  const key = '1'.repeat(64)
  for (const [words, code, message] of [
    [['publish', fileWith('x')], 2, '--data-dir'],
    [['publish', fileWith('x'), '--data-dir', dataDir, '--name', 'n'.repeat(65)], 2, 'may be 64 at most'],
    [['publish', fileWith('x'), '--data-dir', dataDir, '--name', ''], 2, '--name is empty'],
    [['history', 'log', 'a', 'b', '--from', 5, '--to', 2], 2, 'after its end'],
    [['fetch', cid], 2, '--out'],
    [['fetch', 'README.md', '--out', 'x'], 2, 'is not a CID'],
    [['fetch', '--name', 'site', '--out', 'x'], 2, '--name with --writer'],
    [['fetch', '--name', 'site', '--writer', 'abc', '--out', 'x'], 2, 'a public key of 64 hex digits'],
    [['fetch', '--name', 'site', '--writer', key, '--out', 'x'], 1, 'has published nothing as "site"'],
    [['pin', 'add', '--data-dir', dataDir], 2, 'give a CID'],
    [['pin', 'add', `${cid}/a`, '--data-dir', dataDir], 1, 'with no path'],
    [['history'], 2, 'give a key, a --writer or both'],
    [['history', 'sigidx', 3], 2, 'has no history'],
    [['follow', 'log', 'a', 'b', '--after', 'x'], 1, 'the cursor is not one'],
    [['put', 'obj', 'doc'], 2, 'give <blob-hash> or --file'],
    [['put', 'obj', 'doc', '--file', dataDir], 1, '"joindag publish" takes a folder'],
  ]) {
    const run = await joindag([...words, '--api', url])
    expect([words, run.code, run.stderr]).toEqual([words, code, expect.stringContaining(message)])
  }
})
