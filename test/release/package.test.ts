// The package as a stranger installs it. The git install takes the last commit.
import { execFileSync } from 'node:child_process'
import { cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import { hashing } from '../../src/core/crypto/select.ts'
import { joindag, json, launch } from '../support/processes.ts'
import { scratchDir, until } from '../support/scratch.ts'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_(?!config_)/.test(name)))
const run = (cwd, program, ...args) =>
  execFileSync(program, args, { cwd, env, encoding: 'utf8', stdio: 'pipe' })

function tarball() {
  const dir = scratchDir()
  run(ROOT, 'npm', 'pack', '--pack-destination', dir)
  const path = `${dir}/${readdirSync(dir)[0]}`
  expect(run(dir, 'tar', '-tf', path)).not.toMatch(/\.node$/m)
  return path
}

test.each([
  ['a tarball', tarball, []],
  ['a tarball, without the optional modules', tarball, ['--omit=optional']],
  ['a tarball, with install scripts off', tarball, ['--ignore-scripts']],
  ['a tarball, with no compiler', tarball, [], { CC: '/no/such/cc' }],
  ['a git URL', () => `git+${pathToFileURL(ROOT)}`, []],
  ['a git URL, without the optional modules', () => `git+${pathToFileURL(ROOT)}`, ['--omit=optional']],
])(
  'installed from %s, a devnet takes a write, and a strict program imports each subpath',
  async (_, source, flags, variables = undefined) => {
    const cwd = scratchDir()
    writeFileSync(`${cwd}/package.json`, '{"type": "module"}')
    execFileSync('npm', ['install', source(), ...flags], {
      cwd,
      env: { ...env, ...variables },
      stdio: 'pipe',
    })
    const installed = `${cwd}/node_modules/joindag`
    expect(existsSync(`${cwd}/node_modules/sodium-native`)).toBe(!flags.includes('--omit=optional'))
    const files = readdirSync(installed, { recursive: true }).filter(
      (name) => /\.\w+$/.test(name) && !name.startsWith('node_modules'),
    )
    expect(
      files.filter(
        (name) => /^test|\.test\./.test(name) || readFileSync(`${installed}/${name}`).includes('../shared'),
      ),
    ).toEqual([])

    const options = { cwd, main: `${cwd}/node_modules/.bin/joindag` }
    const devnet = launch(['devnet', '--api', '0', '--epoch-ms', 500, '--json'], options)
    const { peers, enclaveApi } = JSON.parse(await until(() => /^.*\n/.exec(devnet.stdout)?.[0]))
    expect((await json(['put', 'log', 'a', 'b', 'c', '--api', peers[0].api], options)).joined).toBe(true)
    const hash = flags.includes('--ignore-scripts') || variables ? 'wasm' : hashing.current.name
    expect((await joindag(['status', '--api', peers[0].api], options)).stdout).toContain(`hashes by ${hash},`)
    const { enclave } = await json(['enclave', 'create', '--node', enclaveApi], options)
    expect(
      (await json(['enclave', 'post', enclave, 'message', 'hi', '--node', enclaveApi], options)).seq,
    ).toBe(1)
    expect((await fetch(`http://${peers[0].api}/explorer/page.js`)).status).toBe(200)

    const subpaths = Object.keys(JSON.parse(readFileSync(`${installed}/package.json`, 'utf8')).exports).slice(
      0,
      -1,
    )
    run(
      cwd,
      process.execPath,
      '--input-type=module',
      '-e',
      subpaths.map((path) => `import 'joindag${path.slice(1)}'`).join('\n'),
    )
    cpSync(`${ROOT}test/library/typed-program.ts`, `${cwd}/program.ts`)
    const types = ['--types', 'node', '--typeRoots', `${ROOT}node_modules/@types`]
    expect(
      run(
        cwd,
        `${ROOT}node_modules/.bin/tsc`,
        '--noEmit',
        '--strict',
        '--module',
        'nodenext',
        ...types,
        'program.ts',
      ),
    ).toBe('')
  },
)

test.each([
  ['a tarball', tarball],
  ['a git URL', () => `git+${pathToFileURL(ROOT)}`],
])('installed globally from %s, a devnet takes a write, and a bundled scenario runs', async (_, source) => {
  const [cwd, prefix] = [scratchDir(), scratchDir()]
  run(cwd, 'npm', 'install', '--global', '--loglevel=error', '--prefix', prefix, source())
  const options = { cwd, main: `${prefix}/bin/joindag` }
  const devnet = launch(['devnet', '--notaries', 4, '--api', '0', '--epoch-ms', 500, '--json'], options)
  const { peers } = JSON.parse(await until(() => /^.*\n/.exec(devnet.stdout)?.[0]))
  const api = ['--api', peers[0].api]
  expect((await json(['put', 'log', 'a', 'b', 'c', '--wait', 'final', ...api], options)).joined).toBe(true)
  expect((await json(['status', ...api], options)).backends).toEqual({
    hash: hashing.current.name,
    signature: 'sodium',
  })
  await devnet.end('SIGINT')
  for (const args of [
    ['sim', 'run', 'quick'],
    ['completion', 'bash'],
  ])
    expect((await joindag(args, options)).code).toBe(0)
})
