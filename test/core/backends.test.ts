import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { afterAll, describe, expect, test } from 'vitest'
import { toHex, utf8 } from '../../src/core/bytes.ts'
import { hashing, signatures } from '../../src/core/crypto/select.ts'
import { ENCLAVE_TREE } from '../../src/logs/enclave/rules/state-tree.ts'
import { STATE_TREE } from '../../src/protocol/state-tree.ts'
import { codeOf } from '../support/chain.ts'

const sha = (...parts) => parts.reduce((state, part) => state.update(part), createHash('sha256')).digest()
const b32 = fc.uint8Array({ minLength: 32, maxLength: 32 })

/** The kernel has code for the first two. */
const FORMATS = [STATE_TREE, ENCLAVE_TREE, { prefix: utf8('other'), infix: utf8('-'), empty: sha('none') }]

afterAll(() => {
  hashing.use()
  signatures.use()
})

describe.each(hashing.available())('%s hashes', (name) => {
  test('a message of any length hashes as SHA-256', () => {
    const backend = hashing.use(name)
    for (const length of [...Array(200).keys(), 1000, 4095, 4096, 70_000]) {
      const data = Uint8Array.from({ length }, (_, i) => i * 7 + length)
      expect(toHex(backend.hash(data))).toBe(toHex(sha(data)))
    }
  })

  test.each(FORMATS)('any number of climbs of any lengths match one hash at a time: format %#', (format) => {
    const backend = hashing.use(name)
    const climb = fc
      .record({
        hash: b32,
        sibling: fc.option(b32),
        path: b32,
        to: fc.nat(255),
        steps: fc.integer({ min: 1, max: 70 }),
      })
      .map(({ steps, ...rest }) => ({ ...rest, from: Math.min(256, rest.to + steps) }))
    fc.assert(
      fc.property(fc.array(climb, { maxLength: 19, size: 'max' }), (climbs) => {
        const expected = climbs.map(({ hash, sibling, path, from, to }) => {
          let node = hash
          for (let depth = from; depth > to; depth--) {
            const other = (depth === from && sibling) || format.empty
            const isRight = (path[(depth - 1) >> 3] >> (7 - ((depth - 1) % 8))) & 1
            node = sha(format.prefix, isRight ? other : node, format.infix, isRight ? node : other)
          }
          return toHex(node)
        })
        expect(backend.climb(format, climbs).map(toHex)).toEqual(expected)
      }),
    )
  })

  test("batches around every multiple of the lanes, and past the kernel's 512, match noble", () => {
    const climbs = Array.from({ length: 1030 }, (_, i) => ({
      hash: sha(`hash ${i}`),
      sibling: i % 7 === 0 ? sha(`sibling ${i}`) : null,
      path: sha(`path ${i}`),
      from: 256 - (i % 200),
      to: 256 - (i % 200) - 1 - (i % 5),
    }))
    const expected = hashing.use('noble').climb(STATE_TREE, climbs).map(toHex)
    for (const count of [...Array(18).keys(), 511, 512, 513, 1030]) {
      expect(hashing.use(name).climb(STATE_TREE, climbs.slice(0, count)).map(toHex)).toEqual(
        expected.slice(0, count),
      )
    }
  })

  test('a search finds the first solution in its range, and none outside it', () => {
    const backend = hashing.use(name)
    const prefix = fc.uint8Array({ maxLength: 200, size: 'max' })
    const puzzle = fc.record({ inner: prefix, outer: prefix, nonce: b32, bits: fc.nat(6) })
    const first = fc.oneof(fc.nat(1000), fc.integer({ min: 2 ** 31 - 20, max: 2 ** 32 - 50 }))
    fc.assert(
      fc.property(puzzle, first, fc.nat(41), ({ inner, outer, nonce, bits }, from, count) => {
        const solves = (counter) => {
          const tried = Buffer.from(nonce)
          tried.writeUInt32BE(counter, 28)
          return Math.clz32(sha(outer, sha(inner, tried), tried).readUInt32BE()) >= bits
        }
        const expected = Array.from({ length: count }, (_, i) => from + i).find(solves) ?? null
        expect(backend.search({ inner, outer, nonce, bits }, from, count)).toBe(expected)
      }),
      { numRuns: 300 },
    )
  })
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

test('the SIMD kernel loads, and is the first choice', () => {
  expect(hashing.use().name).toBe('wasm')
})

test('an unknown back end is refused', () => {
  expect(codeOf(() => hashing.use('abacus'))).toBe('NO_BACKEND')
})
