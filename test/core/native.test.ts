// The native kernel, built in ways that an install does not build it.
import { execFileSync, spawnSync } from 'node:child_process'
import { cpSync, existsSync, symlinkSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { compile, FOLDER, moduleArgs } from '../../native/compile.js'
import { engineHash } from '../../src/core/crypto/native.ts'
import { nobleHash } from '../../src/core/crypto/noble.ts'
import { hashing } from '../../src/core/crypto/select.ts'
import { HASH_RULES } from '../support/hash-rules.js'
import { scratchDir } from '../support/scratch.ts'

const ROOT = fileURLToPath(new URL('../../', import.meta.url))
const has = (program) => spawnSync(program, ['--version']).status === 0

test('it runs clean under the address and undefined-behaviour sanitisers', async ({ skip }) => {
  const runtime = spawnSync('gcc', ['-print-file-name=libasan.so'], { encoding: 'utf8' }).stdout?.trim()
  skip(!runtime?.startsWith('/'), 'it needs gcc with its sanitisers')
  const built = `${scratchDir()}/kernel.node`
  const flags = ['-O1', '-Werror', '-fsanitize=address,undefined', '-fno-sanitize-recover=all']
  expect(compile(built, [...flags, ...(await moduleArgs())], { compiler: 'gcc' })).toBeNull()
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [`${ROOT}test/support/sanitised.js`, built],
    {
      // Node itself frees little as it exits. The kernel allocates nothing.
      env: { ...process.env, LD_PRELOAD: runtime, ASAN_OPTIONS: 'detect_leaks=0' },
      encoding: 'utf8',
    },
  )
  const engines = hashing.available().filter((name) => !['wasm', 'openssl', 'noble'].includes(name))
  expect({ status, stderr, stdout }).toEqual({ status: 0, stderr: '', stdout: `${engines.join('\n')}\n` })
})

test("ARMv8's engine gives the same bytes under emulation", ({ skip }) => {
  const compiler = 'aarch64-linux-gnu-gcc'
  skip(!has(compiler) || !has('qemu-aarch64'), `it needs ${compiler} and qemu-aarch64`)
  const built = `${scratchDir()}/kernel-call`
  const args = ['-Werror', '-static', '-I', FOLDER, `${ROOT}test/support/kernel-call.c`]
  expect(compile(built, args, { compiler, arch: 'arm64' })).toBeNull()

  function call(words, ...arrays) {
    const parts = arrays.flatMap((array) => [Uint32Array.of(array.byteLength), array])
    const input = Buffer.concat(
      parts.map((part) => Buffer.from(part.buffer, part.byteOffset, part.byteLength)),
    )
    return execFileSync('qemu-aarch64', [built, ...words.map(String)], { input })
  }
  const engine = {
    hash: (memory, length) => memory.set(call(['hash'], memory.subarray(0, length))),
    climb: (prefix, infix, cells, climbs) => cells.set(call(['climb'], prefix, infix, cells, climbs)),
    search: (inner, outer, nonce, ...numbers) => Number(call(['search', ...numbers], inner, outer, nonce)),
  }
  expect(String(call(['name']))).toBe('armv8\n')
  for (const rule of Object.values(HASH_RULES)) rule(engineHash('armv8', engine, nobleHash))
})

test('with no compiler an install succeeds, says how to get the speed, and hashes by WebAssembly', () => {
  const copy = scratchDir()
  for (const part of ['native', 'dist/core', 'package.json'])
    cpSync(ROOT + part, `${copy}/${part}`, { recursive: true })
  symlinkSync(`${ROOT}node_modules`, `${copy}/node_modules`)
  const node = (...args) =>
    spawnSync(process.execPath, args, { cwd: copy, env: { PATH: '' }, encoding: 'utf8' })
  const { status, stderr } = node('native/install.js')
  expect(status).toBe(0)
  expect(stderr).toMatch(/will hash with WebAssembly.*\n.*install a C compiler/)
  expect(existsSync(`${copy}/native/kernel.node`)).toBe(false)
  const asking =
    "import('./dist/core/crypto/select.js').then(({ hashing }) => console.log(hashing.current.name))"
  expect(node('-e', asking).stdout).toBe('wasm\n')
})
