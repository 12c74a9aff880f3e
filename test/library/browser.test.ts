// What the folders for browsers may import, and what an app pays for them.
import { execFile, spawnSync } from 'node:child_process'
import { cpSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import { expect, onTestFinished, test } from 'vitest'
import { Tracker } from '../../src/client/light/tracker.ts'
import { SOCKETS } from '../../src/transports/sockets.ts'
import { TestChain } from '../support/chain.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { scratchDir } from '../support/scratch.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const FOR_BROWSERS = /^(core|runtime|protocol|engine|net|client|logs\/\w+\/(rules|client))\/.*\.js$/
const forBrowser = (options) =>
  build({ bundle: true, write: false, format: 'esm', platform: 'browser', ...options })

test('every module of those folders bundles for a browser, the light client too', async () => {
  const modules = readdirSync(`${ROOT}dist`, { recursive: true }).filter((path) => FOR_BROWSERS.test(path))
  expect(modules).toContain('client/light/tracker.js')
  const contents = modules.map((path) => `import './dist/${path}'`).join('\n')
  const { metafile } = await forBrowser({ stdin: { contents, resolveDir: ROOT }, metafile: true })
  const own = Object.keys(metafile.inputs).flatMap((path) => /^dist\/(.*)/.exec(path)?.[1] ?? [])
  expect(own.sort()).toEqual(modules.sort())
})

test('a five-line app is under 150 kB, and writes and reads with no thread or kernel', async () => {
  const node = await testNode(networkAt(12, 500), { chain: TestChain.quiet(), builder: true })
  const contents = `
    import { connect, createSigner } from 'joindag'
    const client = connect('${node.url}')
    const chat = { tag: 'log', scope: 'demo', topic: 'chat' }
    await client.put({ ...chat, item: 'hello' }, { signer: createSigner() })
    console.log(new TextDecoder().decode((await client.get(chat)).records[0].item))`
  const bundled = async (conditions) =>
    (await forBrowser({ stdin: { contents, resolveDir: ROOT }, minify: true, conditions })).outputFiles[0]
      .text
  const app = await bundled([])
  expect(app.length).toBeLessThan(150_000)
  expect([app, await bundled(['joindag-kernel'])].map((text) => text.includes('WebAssembly'))).toEqual([
    false,
    true,
  ])

  const path = join(scratchDir(), 'app.mjs')
  writeFileSync(path, `delete process.getBuiltinModule;${app}`)
  expect((await promisify(execFile)(process.execPath, [path])).stdout).toBe('hello\n')
})

test('a light client keeps its heads in whatever storage it is handed', async () => {
  const config = networkAt(12, HOUR_MS)
  const node = await testNode(config, { chain: TestChain.quiet() })
  let saved = null
  const storage = { load: async () => structuredClone(saved), save: (entries) => (saved = entries) }
  async function run() {
    const tracker = await Tracker.create({ config, peers: [node.address], transports: SOCKETS, storage })
    onTestFinished(() => tracker.close())
    return tracker.sync().finally(() => tracker.close())
  }
  expect(await run()).toMatchObject({ epoch: 11, verifiedEpochs: 12 })
  expect(await run()).toMatchObject({ epoch: 11, verifiedEpochs: 0 })
})

const FORBIDDEN = {
  'core/a.ts': '../runtime/pace.ts',
  'core/crypto/a.ts': 'node:crypto',
  'runtime/a.ts': 'fs',
  'protocol/tags/a.ts': '../../engine/chain.ts',
  'engine/sync/a.ts': '../../net/host.ts',
  'net/a.ts': '@libp2p/tcp',
  'net/b.ts': '../client/client.ts',
  'client/light/a.ts': '../../files/heads-file.ts',
  'client/a.ts': 'node:fs',
  'client/b.ts': '../logs/attest/client/client.ts',
  'store/a.ts': '../files/data-dir.ts',
  'service/a.ts': '../logs/attest/service.ts',
  'logs/attest/a.ts': '../enclave/service.ts',
  'logs/attest/host/a.ts': '../../enclave/store/keys.ts',
  'logs/attest/host/b.ts': '../../../node/node.ts',
  'logs/anchoring/a.ts': '../attest/service.ts',
  'logs/enclave/rules/a.ts': 'node:os',
  'logs/enclave/rules/b.ts': '../store/keys.ts',
  'logs/enclave/client/a.ts': '../../anchoring/anchorer.ts',
  'logs/enclave/client/b.ts': '../../attest/client/client.ts',
  'node/routes/a.ts': '../../sim/simulate.ts',
  'explorer/a.ts': '../threads/thread-pool.ts',
  'cli/a.ts': '../explorer/dom.ts',
  'unlisted/a.ts': '../core/bytes.ts',
}

test('the linter refuses imports against the table, circles of types, and Node globals', () => {
  const cwd = scratchDir()
  const files = {
    ...Object.fromEntries(
      Object.entries(FORBIDDEN).map(([path, from]) => [path, `export { x } from '${from}'`]),
    ),
    'engine/egg.ts': "import type { Hen } from './hen.ts'\nexport type Egg = Hen[]",
    'engine/hen.ts': "import type { Egg } from './egg.ts'\nexport type Hen = { lays: Egg }",
    'net/c.ts': 'export const x = Buffer.alloc(1)',
  }
  for (const [path, text] of Object.entries({
    ...files,
    'client/fine.ts': "export { x } from '../net/host.ts'",
  })) {
    mkdirSync(dirname(join(cwd, 'src', path)), { recursive: true })
    writeFileSync(join(cwd, 'src', path), text)
  }
  for (const name of ['biome.json', '.gitignore']) cpSync(ROOT + name, join(cwd, name))
  symlinkSync(`${ROOT}node_modules`, join(cwd, 'node_modules'))
  const args = ['lint', 'src', '--reporter=github', '--max-diagnostics=100']
  const { stdout } = spawnSync(`${ROOT}node_modules/.bin/biome`, args, { cwd, encoding: 'utf8' })
  const refused = [...stdout.matchAll(/\/no(?:Restricted\w+|ImportCycles),file=.*?src\/(.*?),/g)].map(
    ([, path]) => path,
  )
  expect([...new Set(refused)].sort()).toEqual(Object.keys(files).sort())
})
