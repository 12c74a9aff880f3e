// Our CIDs are those of Kubo, the reference IPFS node. The ones here are from its version 0.40.1.
import { execFileSync, spawnSync } from 'node:child_process'
import { truncateSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { fetchTo } from '../../src/files/fetch.ts'
import { scratchDir } from '../support/scratch.ts'
import { Blocks, contentsOf, fileWith, folderWith, MIB, newPath, noise } from '../support/trees.ts'

const named = (count, length, content, last = length) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, i) => [String(i).padStart(i ? length : last, 'n'), content]),
  )

function sparse(length) {
  const path = fileWith('start')
  truncateSync(path, length)
  return path
}

// A folder is sharded once its names and CIDs pass 256 KiB: 1,024 links of 220 + 36 bytes reach that exactly.
const TREES = {
  'an empty file': [() => fileWith(''), 'bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku'],
  'one whole block': [
    () => fileWith(noise(MIB)),
    'bafkreigl4kzgeba2rw2h3bclzlgpvj3n42jmufaq5gjadgfskbcfc5pbxa',
  ],
  'one byte more': [
    () => fileWith(noise(MIB + 1)),
    'bafybeics73zsnujkgr7fxco76dwmec4iumw3cbjaci4yqyubwwv75rci6e',
  ],
  'one byte more than a node has links for': [
    () => sparse(174 * MIB + 1),
    'bafybeidxf6ce22pgmihp72unxxqikvqfflypvf3yraoc4ml2nm4x2e3xaa',
  ],
  'an empty folder': [() => folderWith({}), 'bafybeiczsscdsbs7ffqz55asqdf3smv6klcw3gofszvwlyarci47bgf354'],
  'a folder of odd things': [
    () =>
      folderWith({
        'a/b/é\\': 'x',
        'a/😀': '',
        'a/\uFFFD': '',
        'a b': noise(3 * MIB),
        Z: null,
        'a/up': { link: '../a b' },
      }),
    'bafybeigq4qsxtivpzcyom2thnnlcxjwda3xxjperpszife3a6ojiimsa2e',
  ],
  'the largest plain folder': [
    () => folderWith(named(1024, 220, 'x')),
    'bafybeibs4ttyun4rerxsp6ud4ldcgzov2ynuologhvt6yamq7ta7wmm7hm',
  ],
  'the smallest sharded one': [
    () => folderWith(named(1024, 220, 'x', 221)),
    'bafybeidwtwjnmq6et636u3hcddltj2o6oa5cdxmwenxtougqw7qu22vayi',
  ],
  'one that is sharded by its subfolders': [
    () => folderWith(named(1100, 220, null)),
    'bafybeig4jjmuao6zxlsf2m5e6yr4dupgaz2l5iptypq57zfjolzzrprn2q',
  ],
}

const hasKubo = spawnSync('ipfs', ['--version']).status === 0

/** It runs with no daemon, and so opens no socket. */
function newKubo() {
  const env = { ...process.env, IPFS_PATH: scratchDir(), IPFS_TELEMETRY: 'off' }
  const ipfs = (...args) =>
    execFileSync('ipfs', ['--offline', ...args], { env, encoding: 'utf8', stdio: 'pipe' }).trim()
  ipfs('init', '--empty-repo')
  return ipfs
}

describe.each(Object.entries(TREES))('%s', (_, [make, cid]) => {
  test("has Kubo's CID, and comes back as it was", async () => {
    const [path, blocks, out] = [make(), new Blocks(), newPath()]
    expect(await blocks.import(path)).toBe(cid)
    await fetchTo(blocks.client, cid, out)
    expect(contentsOf(out)).toEqual(contentsOf(path))
  })

  test.skipIf(!hasKubo)('has that CID in the Kubo that is installed', () => {
    expect(newKubo()('add', '-Q', '-r', '-n', '--cid-version=1', '--chunker=size-1048576', make())).toBe(cid)
  })
})

test.skipIf(!hasKubo)('Kubo reads our CAR, and we read the blocks of its older format', async () => {
  const [ipfs, blocks, path] = [newKubo(), new Blocks(), TREES['a folder of odd things'][0]()]
  const [cid, car, theirs, ours] = [await blocks.import(path), newPath(), newPath(), newPath()]
  await fetchTo(blocks.client, cid, car, { car: true })
  ipfs('dag', 'import', car)
  ipfs('get', cid, '-o', theirs)
  expect(contentsOf(theirs)).toEqual(contentsOf(path))

  const [old, oldBlocks] = [ipfs('add', '-Q', '-r', path), new Blocks()]
  const env = { ...process.env, IPFS_PATH: ipfs('repo', 'stat').match(/RepoPath: +(.*)/)[1] }
  for (const each of [old, ...ipfs('refs', '-r', old).split('\n')])
    oldBlocks.add(0x70, execFileSync('ipfs', ['--offline', 'block', 'get', each], { env }))
  await fetchTo(oldBlocks.client, old, ours)
  expect([old.slice(0, 2), contentsOf(ours)]).toEqual(['Qm', contentsOf(path)])
})
