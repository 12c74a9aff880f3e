import { spawnSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import fc from 'fast-check'
import { afterAll, describe, expect, test } from 'vitest'
import { hashing, signatures } from '../../src/core/crypto/select.ts'
import { codeOf } from '../support/chain.ts'
import { checkRefusals, HASH_RULES } from '../support/hash-rules.js'

const b32 = fc.uint8Array({ minLength: 32, maxLength: 32 })

afterAll(() => {
  hashing.use()
  signatures.use()
})

describe.each(hashing.available())('%s hashes', (name) => {
  test.each(Object.keys(HASH_RULES))('%s', (rule) => HASH_RULES[rule](hashing.use(name)))
})

test('every signature back end makes the same keys and signatures, and refuses the same changes', () => {
  const backends = signatures.available().map((name) => signatures.use(name))
  fc.assert(
    fc.property(b32, b32, fc.nat(96 * 8 - 1), (seed, message, bit) => {
      const signed = backends
        .map((backend) => backend.signer(seed))
        .map((signer) => [...signer.publicKey, ...signer.sign(message)])
      for (const other of signed) expect(other).toEqual(signed[0])
      const changed = signed[0].with(bit >> 3, signed[0][bit >> 3] ^ (1 << (bit % 8)))
      const checks = [signed[0], changed].map((bytes) => ({
        publicKey: Uint8Array.from(bytes.slice(0, 32)),
        signature: Uint8Array.from(bytes.slice(32)),
        message,
      }))
      for (const backend of backends) expect(backend.verify(checks)).toEqual([true, false])
    }),
  )
})

test('each engine that the processor has is offered before WebAssembly, and refuses bad lengths', ({
  skip,
}) => {
  skip(process.platform !== 'linux' || spawnSync('cc', ['--version']).status !== 0, 'it needs Linux and cc')
  const flags = readFileSync('/proc/cpuinfo', 'utf8').split(/\s+/)
  const engines = Object.entries({ avx512f: 'avx512', sha_ni: 'sha-ni', avx2: 'avx2', sha2: 'armv8' })
    .filter(([flag]) => flags.includes(flag))
    .map(([, name]) => name)
  expect(hashing.available()).toEqual([...engines, 'wasm', 'openssl', 'noble'])
  expect(hashing.use().name).toBe(engines[0] ?? 'wasm')
  for (const name of engines) checkRefusals(createRequire(import.meta.url)('../../native/kernel.node')[name])
})

test('an unknown back end is refused', () => {
  expect(codeOf(() => hashing.use('abacus'))).toBe('NO_BACKEND')
})
