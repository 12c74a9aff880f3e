import { execFile } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { expect, onTestFinished, test } from 'vitest'
import { connect, createSigner, fromHex } from '../../src/exports/client.ts'
import { startNode } from '../../src/exports/node.ts'
import { verifyNext } from '../../src/exports/verify.ts'
import { scratchDir } from '../support/scratch.ts'
import { chainLines, epochBytes, vector } from '../support/vectors.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const node = (args, env = {}) =>
  promisify(execFile)(process.execPath, args, { cwd: ROOT, env: { ...process.env, ...env } })

test.each(['verify', 'client', 'files', 'enclave', 'attest'])(
  'the %s entry bundles for a browser, with neither libp2p nor LevelDB',
  async (name) => {
    const { metafile } = await build({
      entryPoints: [join(ROOT, `dist/exports/${name}.js`)],
      bundle: true,
      write: false,
      metafile: true,
      format: 'esm',
    })
    const packages = new Set(
      Object.keys(metafile.inputs).flatMap(
        (path) => /node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? [],
      ),
    )
    const files = [
      '@ipld/dag-pb',
      'ipfs-unixfs',
      'multiformats',
      'protons-runtime',
      'uint8-varint',
      'uint8arrays',
    ]
    const more = { verify: [], client: ['zod'], files, enclave: ['@noble/ciphers', 'zod'], attest: ['zod'] }[
      name
    ]
    expect([...packages].sort()).toEqual(['@noble/curves', '@noble/hashes', ...more].sort())
  },
)

test('a strict TypeScript program gets typed records, and errors for wrong fields', async () => {
  const flags = ['--ignoreConfig', '--noEmit', '--strict', '--module', 'nodenext', '--types', 'node']
  expect(
    await node(['node_modules/typescript/bin/tsc', ...flags, 'test/library/typed-program.ts']).catch(
      (error) => error,
    ),
  ).toMatchObject({ stdout: '' })
})

test('verifyNext follows a chain with no state', () => {
  const last = chainLines.reduce((parent, line) => verifyNext(parent, epochBytes(line)), null)
  expect(Buffer.from(last.root).toString('hex')).toBe(vector('chain-expected.json').epochs.at(-1).root)
})

test('a program runs a node, writes, reads many keys under one root, and stops it with a signal', async () => {
  const stop = new AbortController()
  await expect(startNode({ dataDir: scratchDir(), maxPeer: 1 })).rejects.toThrow('did you mean "maxPeers"?')
  const solo = await startNode({
    dataDir: scratchDir(),
    api: '0',
    logLevel: 'silent',
    retention: Infinity,
    signal: stop.signal,
  })
  onTestFinished(() => solo.stop())
  const client = connect(solo.url)
  await client.put({ tag: 'obj', objId: 'name 7', blobHash: 'blob' }, { signer: createSigner() })
  const values = await client.getMany(
    Array.from({ length: 300 }, (_, i) => ({ tag: 'obj', objId: `name ${i}` })),
  )
  expect(values.flatMap(({ value }, i) => (value ? i : []))).toEqual([7])

  const endless = client.put(
    { tag: 'keep', objId: 'a' },
    {
      signer: createSigner(),
      surplus: 30,
      maxWork: Infinity,
      signal: stop.signal,
      onProgress: ({ tries }) => tries > 0 && stop.abort(),
    },
  )
  await expect(endless).rejects.toMatchObject({ name: 'AbortError' })
  await solo.stopped
  await expect(client.get('00'.repeat(32))).rejects.toMatchObject({ code: 'NODE_UNREACHABLE' })
})

test('each example is under 60 lines', () => {
  const written = readdirSync(join(ROOT, 'examples'), { recursive: true }).filter((file) =>
    /(?<!joindag)\.\w+$/.test(file),
  )
  for (const file of written)
    expect(readFileSync(join(ROOT, 'examples', file), 'utf8').split('\n').length).toBeLessThan(60)
})

test('fromHex can be given to map, and still names a value that is wrong', () => {
  expect(['00ff', '01'].map(fromHex)).toEqual([Uint8Array.of(0, 255), Uint8Array.of(1)])
  expect(() => ['00', 'x'].map(fromHex)).toThrow('item 1 must be pairs of hex digits')
  expect(() => fromHex('00', 'a root', 32)).toThrow('a root must be 64 hex digits')
})

test('a program that keeps its stopped nodes does not keep their memory', async () => {
  const program = `
    import { setTimeout as sleep } from 'node:timers/promises'
    import { startNode } from 'joindag/node'
    const nodes = []
    for (let i = 0; i < 3; i++) {
      nodes.push(await startNode({ dataDir: process.env.DIR, api: '0', logLevel: 'silent' }))
      await nodes[i].stop()
    }
    // One node's caches are 27 MB. libp2p's last timers hold them for a second.
    for (let tries = 0; tries < 300 && process.memoryUsage().arrayBuffers > 10e6; tries++) await sleep(100).then(gc)
    console.log(process.memoryUsage().arrayBuffers, nodes.length)`
  const { stdout } = await node(['--expose-gc', '--input-type=module', '-e', program], { DIR: scratchDir() })
  expect(Number.parseInt(stdout, 10)).toBeLessThan(10e6)
})
