// What a node keeps.
import { execFileSync } from 'node:child_process'
import { readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test, vi } from 'vitest'
import { labProblem } from '../../scripts/lab.js'
import { NodeApi } from '../../src/client/node-api.ts'
import { toHex } from '../../src/core/bytes.ts'
import { sha256 } from '../../src/core/hash.ts'
import { connect } from '../../src/exports/client.ts'
import { nameOp, resolveName } from '../../src/exports/files.ts'
import { fetchTo, publish } from '../../src/exports/node.ts'
import { publish as publishOn, waitForPin } from '../../src/files/publish.ts'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { repairDataDir } from '../../src/node/data-dir/repair.ts'
import { blockPath, blocksIn, draftsIn } from '../../src/pinning/block-folder.ts'
import { FILES } from '../../src/pinning/service.ts'
import { alice, signerOf, TestChain } from '../support/chain.ts'
import { codeFrom } from '../support/enclaves.ts'
import { dirWith, HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { json, nodeProcess } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'
import { contentsOf, fileWith, folderWith, MIB, newPath, noise } from '../support/trees.ts'

const still = networkAt(0, HOUR_MS)
const blocksOf = ({ dataDir }) =>
  readdirSync(dataDir, { recursive: true })
    .filter((name) => /^blocks\/..\/./.test(name))
    .map((name) => name.slice(-64))
const pinned = async (node, request) => waitForPin(node.client, await node.client.addPin(request), {})
const firstPin = async (node) => (await node.client.pins()).pins[0]

async function fetched(node, cid) {
  const out = newPath()
  await fetchTo(connect(node.url), cid, out)
  return contentsOf(out)
}

async function pair(config = still, first = {}, second = {}) {
  const source = await testNode(config, first)
  const sink = await testNode(config, { peers: [source.address], ...second })
  await until(async () => (await sink.client.status()).peers > 0 && (await source.client.status()).peers > 0)
  return [source, sink]
}

test('a node keeps nothing that it only fetches, and unpinning frees all that no other pin holds', async () => {
  const [source, sink] = await pair()
  const [one, two] = ['1', '2'].map((own) => folderWith({ own, shared: noise(MIB + 1) }))
  const [first, second] = [await publish(one, source), await publish(two, source)]
  expect(await fetched(sink, first.cid)).toEqual(contentsOf(one))
  expect([blocksOf(sink).length, blocksOf(source).length]).toEqual([0, 7])
  await source.client.removePin({ cid: first.cid })
  expect(blocksOf(source)).toHaveLength(5)
  expect(await fetched(sink, second.cid)).toEqual(contentsOf(two))
  expect(await codeFrom(fetched(sink, first.cid))).toBe('BLOCK_UNKNOWN')
  expect(await codeFrom(source.client.removePin({ cid: first.cid }))).toBe('PIN_UNKNOWN')
  await source.client.removePin({ cid: second.cid })
  expect([blocksOf(source), (await source.client.pins()).usedBytes]).toEqual([[], 0])
})

test('only the token stores a block, and one that no pin comes to hold is swept away', async () => {
  const node = await testNode(still)
  const post = (headers, body = 'x') => fetch(`${node.url}/v1/blocks`, { method: 'POST', headers, body })
  for (const path of ['blocks', 'pins', 'pins/remove', `blocks/${'0'.repeat(64)}/claim`])
    expect((await fetch(`${node.url}/v1/${path}`, { method: 'POST', body: '{}' })).status).toBe(401)
  expect((await post({})).status).toBe(401)
  expect(await codeFrom(node.client.addBlock(new Uint8Array(2 * MIB + 1)))).toMatch(
    /BODY_TOO_LARGE|NODE_UNREACHABLE/,
  )
  await node.client.addBlock(Buffer.from('<script>'))
  const { cid } = await publish(fileWith('kept'), node)
  const { headers } = await fetch(`${node.url}/v1/blocks/${toHex(sha256(Buffer.from('<script>')))}`)
  expect([headers.get('content-type'), headers.get('cache-control')]).toEqual([
    'application/octet-stream',
    expect.stringContaining('immutable'),
  ])
  const { blocks } = node.running(FILES).pins
  await blocks.sweep()
  expect(blocksOf(node)).toHaveLength(2)
  await blocks.sweep(Infinity)
  expect([blocksOf(node).length, await fetched(node, cid)]).toEqual([1, contentsOf(fileWith('kept'))])
})

test('what would pass the quota is refused, takes no disk, and is fetched once there is room', async () => {
  const [source, sink] = await pair(still, {}, { filesQuotaMb: 5 })
  const own = await publish(fileWith(noise(3 * MIB, 1)), sink)
  await expect(publish(fileWith(noise(3 * MIB, 2)), sink)).rejects.toThrow('quota of 5 MB; unpin some')
  const { cid } = await publish(fileWith(noise(3 * MIB, 3)), source)
  expect(await codeFrom(pinned(sink, { cid }))).toBe('OVER_QUOTA')
  await until(() => blocksOf(sink).length === 4)
  expect((await sink.client.status()).problems.map(({ code }) => code)).toContain('PINS_INCOMPLETE')
  await sink.client.removePin({ cid: own.cid })
  await until(async () => (await firstPin(sink)).state === 'kept')
})

test('a pinned name follows its writer alone, and keeps the last version until the next is whole', async () => {
  const [source, sink] = await pair(
    networkAt(12, 200),
    { chain: TestChain.quiet(), builder: true },
    { filesQuotaMb: 3 },
  )
  const name = (cid, signer = alice) => connect(source.url).put(nameOp('site', cid), { signer })
  const versions = ['1', '2', noise(4 * MIB)].map((page) => folderWith({ page, logo: noise(MIB, 9) }))
  const cids = []
  for (const folder of versions) cids.push((await publish(folder, source)).cid)
  const reaches = (wanted) =>
    until(async () => {
      const pin = await firstPin(sink)
      return Object.entries(wanted).every(([field, value]) => (pin[field]?.code ?? pin[field]) === value)
    })

  expect(await sink.client.addPin({ name: 'site', writer: alice.publicKey })).toMatchObject({
    cid: null,
    state: 'waiting',
  })
  await name(cids[0])
  await reaches({ cid: cids[0], state: 'kept' })
  await name(cids[1])
  await name(cids[0], signerOf('stranger'))
  await reaches({ cid: cids[1], state: 'kept' })
  await until(() => blocksOf(sink).length === 3)
  await name(cids[2])
  await reaches({ cid: cids[2], keptCid: cids[1], problem: 'OVER_QUOTA' })
  await source.stop()
  await sink.stop()
  const again = await testNode(networkAt(0, HOUR_MS), { dataDir: sink.dataDir })
  await firstPin(again)
  await again.running(FILES).pins.blocks.sweep(Infinity)
  expect(await fetched(again, cids[1])).toEqual(contentsOf(versions[1]))
})

test('a node whose history starts after a name was written says so, and does not call it unpublished', async () => {
  const chain = TestChain.quiet(40)
  const node = await testNode(networkAt(40, HOUR_MS), {
    dataDir: await dirWith(chain, 2 * HOUR_MS),
    retention: 16,
  })
  await until(() => node.store.oldest === 24)
  const { problem } = await node.client.addPin({ name: 'site', writer: alice.publicKey })
  expect(problem.message).toContain('history starts at epoch 24')
  await expect(resolveName(connect(node.url), 'site', alice.publicKey)).rejects.toThrow('starts at epoch 24')
})

test('a block that rots or vanishes is never served, and is fetched again', async () => {
  const [source, sink] = await pair()
  const path = fileWith(noise(2 * MIB))
  const { cid } = await publish(path, source)
  await pinned(sink, { cid })
  const names = blocksOf(sink)
  writeFileSync(blockPath(sink.dataDir, names[0]), 'rot')
  rmSync(blockPath(sink.dataDir, names[1]))
  expect(await fetched(sink, cid)).toEqual(contentsOf(path))
  await until(async () => (await firstPin(sink)).state === 'kept' && blocksOf(sink).length === 3)
  await source.stop()
  expect(await fetched(sink, cid)).toEqual(contentsOf(path))
})

test('a backup has the files, db check finds a damaged block, and publishing again mends it', async () => {
  const node = await testNode(still)
  const [path, copy] = [fileWith(noise(2 * MIB)), newPath()]
  const { cid } = await publish(path, node)
  expect((await json(['db', 'backup', copy, '--data-dir', node.dataDir])).services.pins).toEqual({ pins: 1 })
  expect(await fetched(await testNode(still, { dataDir: copy }), cid)).toEqual(contentsOf(path))
  await node.stop()

  writeFileSync(blockPath(node.dataDir, blocksOf(node)[0]), 'rot')
  expect(await codeFrom(checkDataDir(node.dataDir, 0))).toBe('STORE_DAMAGED')
  expect(readdirSync(join((await repairDataDir(node.dataDir)).aside, 'blocks'))).toHaveLength(1)
  const again = await testNode(still, { dataDir: node.dataDir })
  await until(async () => (await firstPin(again)).problem?.code === 'BLOCK_UNKNOWN')
  await publish(path, again)
  expect(await fetched(again, cid)).toEqual(contentsOf(path))
})

test('over a slow link, large blocks are published one at a time', async () => {
  const node = await testNode(still)
  const uploads = { now: 0, most: 0 }
  const slow = Object.assign(node.client, {
    async addBlock(block) {
      uploads.most = Math.max(uploads.most, ++uploads.now)
      // This wait is the link, and stands for no condition.
      await sleep(block.length / 3000)
      await NodeApi.prototype.addBlock.call(slow, block)
      uploads.now--
    },
  })
  await publishOn(slow, fileWith(noise(3 * MIB)))
  expect(uploads.most).toBe(1)
})

test('what cannot be published is refused before anything is stored', async () => {
  const node = await testNode(still)
  const [withPipe, misnamed] = [folderWith({ a: 'x' }), folderWith({ a: 'x' })]
  execFileSync('mkfifo', [join(withPipe, 'pipe')])
  await expect(publish(withPipe, node)).rejects.toThrow('pipe: it is neither a file nor a folder')
  if (process.platform === 'linux') {
    writeFileSync(Buffer.concat([Buffer.from(`${misnamed}/caf`), Buffer.of(0xe9)]), 'x')
    await expect(publish(misnamed, node)).rejects.toThrow('its name is not UTF-8')
  }
  expect(await codeFrom(publish(newPath(), node))).toBe('FILE_MISSING')
  expect(await codeFrom(publish(fileWith('x'), await testNode(still, { files: false })))).toBe('NO_FILES')
  expect(blocksOf(node)).toEqual([])
})

test('unpinning frees the disk at once, even if the file was published twice', async () => {
  const [node, path] = [await testNode(still), fileWith(noise(2 * MIB))]
  await publish(path, node)
  const { cid } = await publish(path, node)
  await node.client.removePin({ cid })
  expect([blocksOf(node), (await node.client.pins()).usedBytes]).toEqual([[], 0])
})

test('a pin that was over the quota is fetched once a name’s smaller version, or a sweep, makes room', async () => {
  const [source, sink] = await pair(
    networkAt(12, 200),
    { chain: TestChain.quiet(), builder: true },
    { filesQuotaMb: 3 },
  )
  const cids = []
  for (const content of [noise(2 * MIB, 1), 'small', noise(MIB, 2), noise(MIB, 3)])
    cids.push((await publish(fileWith(content), source)).cid)
  const name = (cid) => connect(source.url).put(nameOp('site', cid), { signer: alice })
  const isKept = (cid) =>
    until(async () => (await sink.client.pins()).pins.some(({ keptCid }) => keptCid === cid))
  await sink.client.addPin({ name: 'site', writer: alice.publicKey })
  await name(cids[0])
  await isKept(cids[0])
  expect(await codeFrom(pinned(sink, { cid: cids[2] }))).toBe('OVER_QUOTA')
  await name(cids[1])
  await isKept(cids[2])

  await sink.client.addBlock(noise(MIB, 4))
  expect(await codeFrom(pinned(sink, { cid: cids[3] }))).toBe('OVER_QUOTA')
  expect(await codeFrom(sink.client.addBlock(noise(MIB, 5)))).toBe('OVER_QUOTA')
  await isKept(cids[3])
})

test('a block that cannot be read is reported, is not deleted, and does not stop the node', async () => {
  const [source, sink] = await pair()
  const [{ cid }, content] = [await publish(fileWith('x'), source), contentsOf(fileWith('x'))]
  const path = blockPath(source.dataDir, blocksOf(source)[0])
  // A loop of links fails for any user, as a wrong owner does for all but root.
  rmSync(path)
  symlinkSync(path, path)
  expect(await codeFrom(fetched(sink, cid))).toBe('BLOCK_UNKNOWN')
  expect((await source.client.pins()).usedBytes).toBeGreaterThan(0)
  expect(source.logged(/cannot read .*blocks/)).toBeDefined()
  rmSync(path)
  writeFileSync(path, 'x')
  expect(await fetched(sink, cid)).toBe(content)
})

test('a block that is lost just as its pin is completed is fetched again', async () => {
  const [source, sink] = await pair()
  const { cid } = await publish(fileWith('x'), source)
  const { blocks } = sink.running(FILES).pins
  const sync = vi.spyOn(blocks, 'sync').mockImplementationOnce(async () => {
    const [name] = blocksOf(sink)
    rmSync(blockPath(sink.dataDir, name))
    await blocks.read(name)
  })
  await pinned(sink, { cid })
  expect([sync.mock.calls.length > 0, blocksOf(sink).length]).toEqual([true, 1])
})

test.runIf(process.platform === 'linux')(
  'a name or link that would come back altered is refused',
  async () => {
    const [node, linked] = [await testNode(still), folderWith({})]
    symlinkSync(Buffer.of(0x63, 0xe9), join(linked, 'link'))
    await expect(publish(linked, node)).rejects.toThrow('link: its target is not UTF-8')
    await expect(publish(folderWith({ '\uFEFFa': 'x' }), node)).rejects.toThrow(
      'starts with a byte-order mark',
    )
    expect(blocksOf(node)).toEqual([])
  },
)

test('a file that changes while it is read is refused, and not published half old and half new', async () => {
  const [node, path] = [await testNode(still), fileWith(noise(16 * MIB))]
  const onProgress = (bytes) => bytes === MIB && writeFileSync(path, noise(16 * MIB, 1), { flag: 'r+' })
  await expect(publish(path, { dataDir: node.dataDir, onProgress })).rejects.toThrow('it changed meanwhile')
  expect((await node.client.pins()).pins).toEqual([])
})

test('a publish that fits is not refused for what an abandoned one has left', async () => {
  const [node, path] = [await testNode(still, { filesQuotaMb: 10 }), fileWith(noise(3 * MIB))]
  for (let i = 1; i <= 8; i++) await node.client.addBlock(noise(MIB, i))
  expect(await fetched(node, (await publish(path, node)).cid)).toBe(contentsOf(path))
})

test('a publish that fits is not broken by one beside it that passes the quota', async () => {
  const [node, path] = [await testNode(still, { filesQuotaMb: 2 }), fileWith('small')]
  vi.spyOn(node.client, 'addPin').mockImplementationOnce(async (request) => {
    expect(await codeFrom(node.client.addBlock(noise(2 * MIB)))).toBe('OVER_QUOTA')
    return node.client.addPin(request)
  })
  expect(await fetched(node, (await publishOn(node.client, path)).cid)).toBe(contentsOf(path))
})

test.runIf(process.platform === 'linux')('a publish or pin that fills the disk gives it back', async () => {
  const [source, sink] = await pair()
  const { cid } = await publish(folderWith({ a: 'a', b: 'b' }), source)
  const fillAt = (block) => symlinkSync('/dev/full', join(draftsIn(sink.dataDir), toHex(sha256(block))))
  await sink.client.addBlock(Buffer.from('a'))
  fillAt(Buffer.from('b'))
  await expect(sink.client.addBlock(Buffer.from('b'))).rejects.toThrow('disk is full')
  expect(blocksOf(sink)).toEqual([])
  fillAt(Buffer.from('b'))
  await expect(pinned(sink, { cid })).rejects.toThrow('disk is full')
  expect(blocksOf(sink)).toEqual([])
})

test('files leave the chain its share of a small disk', async ({ skip }) => {
  skip(labProblem !== null, labProblem ?? '')
  const dataDir = scratchDir()
  const mount = `mkdir ${blocksIn(dataDir)}; mount -t tmpfs -o size=20m disk ${blocksIn(dataDir)}; exec "$@"`
  const node = await nodeProcess(dataDir, [], { through: ['unshare', '--mount', 'sh', '-ec', mount, '-'] })
  await expect(publish(fileWith(noise(19.5 * MIB)), node)).rejects.toThrow('disk is full')
  expect(await publish(fileWith(noise(16 * MIB, 1)), node)).toMatchObject({ bytes: 16 * MIB })
})

test('a name that can no longer be followed is reported', async () => {
  const first = await testNode(still)
  await first.client.addPin({ name: 'site', writer: alice.publicKey })
  await first.stop()
  const node = await testNode(still, { dataDir: first.dataDir, history: false })
  await until(async () => (await firstPin(node)).problem?.code === 'NO_HISTORY')
  expect((await node.client.status()).problems).toMatchObject([{ code: 'PINS_INCOMPLETE' }])
})
