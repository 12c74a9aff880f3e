// Saving trees that a stranger has made.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { parseCid } from '../../src/client/files/nodes.ts'
import { listFiles, readFile } from '../../src/exports/files.ts'
import { saveCar } from '../../src/files/car.ts'
import { fetchTo } from '../../src/files/fetch.ts'
import { codeFrom } from '../support/enclaves.ts'
import { all } from '../support/history.ts'
import { Blocks, contentsOf, fileWith, folderWith, MIB, newPath, noise } from '../support/trees.ts'

const repeat = (count, start, step) => Array.from({ length: count }).reduce((link) => step(link), start)
const wide = (blocks, link) => blocks.folder(...Array.from({ length: 2000 }, (_, i) => [`${i}`, link]))
const parts = (blocks, sizes, ...links) => blocks.node({ type: 'file', blockSizes: sizes.map(BigInt) }, links)
const shard = (blocks, ...entries) =>
  blocks.node(
    { type: 'hamt-sharded-directory', fanout: 256n },
    entries.map(([Name, link]) => ({ ...link, Name })),
  )

const HOSTILE = {
  ...Object.fromEntries(
    ['..', '.', '', '../escaped', '/escaped', 'a/b', 'a\0b', 'n'.repeat(256)].map((name) => [
      `an entry named ${JSON.stringify(name.slice(0, 12))}`,
      (b) => b.folder(['fine', b.raw('x')], [name, b.folder(['escaped', b.raw('x')])]),
    ]),
  ),
  'such a name in a shard': (b) => shard(b, ['00', shard(b, ['FF..', b.folder(['escaped', b.raw('x')])])]),
  'a link and a folder of one name': (b) =>
    b.folder(['a', b.symlink('.')], ['a', b.folder(['escaped', b.raw('x')])]),
  'one name in two shards': (b) => shard(b, ['00a', b.symlink('.')], ['01', shard(b, ['00a', b.raw('x')])]),
  'a root that is a link': (b) => b.symlink('/etc'),
  'folders 65 deep': (b) => repeat(66, b.raw('x'), (link) => b.folder(['a', link])),
  'parts 66 deep': (b) => repeat(66, b.raw('x'), (link) => parts(b, [1], link)),
  'endless empty shards': (b) =>
    repeat(4, shard(b), (link) => shard(b, ...Array(2000).fill(['00', { ...link, Tsize: 0 }]))),
  'endless empty parts': (b) =>
    repeat(6, b.raw(''), (link) => parts(b, Array(100).fill(0), ...Array(100).fill(link))),
  'a folder that is larger than it claims': (b) =>
    b.folder(['a', { ...parts(b, [5000], b.raw(noise(5000))), Tsize: 1 }]),
  'a block that is shorter than claimed': (b) => parts(b, [2], b.raw('x')),
  'a part that is longer than claimed': (b) => parts(b, [1], parts(b, [2], b.raw('xy'))),
  'a folder as a part': (b) => parts(b, [1], b.folder()),
  'bytes that are not UnixFS': (b) => b.folder(['a', b.add(0x70, Buffer.from('junk'))]),
  'a link to another kind of block': (b) => b.folder(['a', b.add(0x71, Buffer.of(0xa0))]),
}

test.each(Object.entries(HOSTILE))('a tree with %s is refused, and leaves nothing', async (_, make) => {
  const [blocks, out] = [new Blocks(), newPath()]
  expect(await codeFrom(fetchTo(blocks.client, String(make(blocks).Hash), out))).toBe('BAD_FILE')
  expect(readdirSync(dirname(out))).toEqual([])
})

test('a few blocks that stand for more than any disk holds are refused at once, and a listing of them ends', async () => {
  const [blocks, out] = [new Blocks(), newPath()]
  const cid = String(repeat(4, blocks.raw(noise(MIB)), (link) => wide(blocks, link)).Hash)
  expect(await codeFrom(fetchTo(blocks.client, cid, out))).toBe('DISK_FULL')
  expect(readdirSync(dirname(out))).toEqual([])
  await expect(all(listFiles(blocks.client, cid))).rejects.toThrow('over 1000000 entries')
})

test('a link that could lead out of the folder is left out, and named', async () => {
  const [blocks, out] = [new Blocks(), newPath()]
  const links = {
    root: '/etc',
    up: '../..',
    round: 'here/..',
    far: '../a/../..',
    here: '.',
    parent: '..',
    fine: '../f',
  }
  const inner = blocks.folder(
    ...Object.entries(links).map(([name, target]) => [name, blocks.symlink(target)]),
  )
  const { Hash } = blocks.folder(['a', inner], ['f', blocks.raw('x')], ['top', blocks.symlink('..')])
  const { skipped } = await fetchTo(blocks.client, String(Hash), out)
  expect(skipped.sort()).toEqual(['a/far', 'a/root', 'a/round', 'a/up', 'top'])
  expect(contentsOf(out).a).toEqual({ here: '-> .', parent: '-> ..', fine: '-> ../f' })
})

test('a target may have the longest name that a disk takes', async () => {
  const [blocks, out] = [new Blocks(), join(folderWith({}), 'n'.repeat(255))]
  await fetchTo(blocks.client, String(blocks.raw('x').Hash), out)
  expect(readFileSync(out, 'utf8')).toBe('x')
})

test('nothing that exists is replaced, but for an empty folder', async () => {
  const blocks = new Blocks()
  const [file, folder] = [blocks.raw('new'), blocks.folder(['a', blocks.raw('new')])].map(({ Hash }) =>
    String(Hash),
  )
  const mine = folderWith({ file: 'mine', 'full/a': 'mine', empty: null, link: { link: 'nowhere' } })
  const before = contentsOf(mine)
  for (const [cid, name] of [
    [file, 'file'],
    [file, 'empty'],
    [file, 'link'],
    [folder, 'full'],
    [folder, 'file'],
  ])
    expect(await codeFrom(fetchTo(blocks.client, cid, join(mine, name)))).toBe('FILE_EXISTS')
  expect(contentsOf(mine)).toEqual(before)
  await fetchTo(blocks.client, folder, join(mine, 'empty'))
  expect(readFileSync(join(mine, 'empty/a'), 'utf8')).toBe('new')
})

test.each([false, true])(
  'a second try fetches only what is missing or damaged (as a CAR: %s)',
  async (car) => {
    const [blocks, path, out, whole] = [new Blocks(), fileWith(noise(40 * MIB)), newPath(), newPath()]
    const cid = await blocks.import(path)
    await fetchTo(blocks.client, cid, whole, { car })
    const stop = new AbortController()
    const onProgress = (bytes) => bytes >= 10 * MIB && stop.abort()
    await expect(fetchTo(blocks.client, cid, out, { car, signal: stop.signal, onProgress })).rejects.toThrow(
      'abort',
    )
    expect(existsSync(out)).toBe(false)
    const draft = join(dirname(out), readdirSync(dirname(out))[0])
    truncateSync(draft, 8.5 * MIB)
    writeFileSync(draft, readFileSync(draft).fill(0, 1.5 * MIB, 1.75 * MIB))
    expect(Math.floor((await fetchTo(blocks.client, cid, out, { car })).resumedBytes / MIB)).toBe(7)
    expect(contentsOf(dirname(out))).toEqual({ out: contentsOf(whole) })
  },
)

test('a second try mends a CAR in which a block is shorter than its own CID', async () => {
  const block = noise(100)
  const [{ cid }, path] = [parseCid(await new Blocks().import(fileWith(block))), fileWith('')]
  const save = () => saveCar(async () => block, cid, path, Infinity, {})
  await save()
  const whole = readFileSync(path)
  const header = whole.subarray(0, 1 + whole[0])
  writeFileSync(path, Buffer.concat([header, Buffer.of(1), cid.bytes]))
  await save()
  expect(readFileSync(path)).toEqual(whole)
})

test('a path names a part of a folder, and a CID may be pasted in any of its forms', async () => {
  const blocks = new Blocks()
  const cid = await blocks.import(
    folderWith({ 'docs/a b.txt': noise(MIB + 5), '.secret': 'x', link: { link: 'docs' } }),
  )
  expect(
    (await all(listFiles(blocks.client, cid))).map(({ path, type, size }) => [path, type, size]),
  ).toEqual([
    ['', 'folder', undefined],
    ['docs', 'folder', undefined],
    ['link', 'symlink', undefined],
    ['docs/a b.txt', 'file', MIB + 5],
  ])
  for (const text of [cid, ` ipfs://${cid}`, `/ipfs/${cid}/`, cid.toUpperCase()])
    expect(
      Buffer.concat(await all(readFile(blocks.client, `${text}/docs/a b.txt`))).equals(noise(MIB + 5)),
    ).toBe(true)
  expect(await codeFrom(all(readFile(blocks.client, `${cid}/none`)))).toBe('FILE_MISSING')
  expect(await codeFrom(all(readFile(blocks.client, cid)))).toBe('NOT_A_FILE')
  for (const text of ['', 'README.md', cid.slice(0, -1), `Qm${'x'.repeat(5_000_000)}`])
    expect(() => parseCid(text)).toThrow('is not a CID')
})

test('an empty folder is filled and not replaced, so a shell that is in it sees the files', async () => {
  const [blocks, out] = [new Blocks(), newPath()]
  const { Hash } = blocks.folder(['a', blocks.raw('new')], ['b', blocks.folder()])
  mkdirSync(out, { mode: 0o700 })
  const { ino, mode } = statSync(out)
  await fetchTo(blocks.client, String(Hash), out)
  expect(statSync(out)).toMatchObject({ ino, mode })
  expect(contentsOf(dirname(out))).toEqual({ out: contentsOf(folderWith({ a: 'new', b: null })) })
})

// Its parent may be another user's, or on another disk, as that of a container's volume is.
test('an empty folder is filled from within, with nothing written beside it, and resumes there', async () => {
  const [blocks, path, out] = [new Blocks(), folderWith({ a: noise(40 * MIB) }), newPath()]
  const [cid, stop] = [await blocks.import(path), new AbortController()]
  mkdirSync(out)
  await expect(
    fetchTo(blocks.client, cid, out, { signal: stop.signal, onProgress: () => stop.abort() }),
  ).rejects.toThrow('abort')
  expect(readdirSync(dirname(out))).toEqual(['out'])
  expect(await codeFrom(fetchTo(blocks.client, String(blocks.folder().Hash), out))).toBe('FILE_EXISTS')
  expect((await fetchTo(blocks.client, cid, out)).resumedBytes).toBeGreaterThan(0)
  expect(contentsOf(out)).toEqual(contentsOf(path))
})

test('one file is not saved under a path that names a folder', async () => {
  const [blocks, out] = [new Blocks(), newPath()]
  expect(await codeFrom(fetchTo(blocks.client, String(blocks.raw('x').Hash), `${out}/`))).toBe('USAGE')
  expect(existsSync(out)).toBe(false)
})
