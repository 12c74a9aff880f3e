// What every hash back end must do, against node:crypto one hash at a time. It is plain JavaScript, so that a process
// under the sanitisers can run it too.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { ENCLAVE_TREE } from '../../dist/logs/enclave/rules/state-tree.js'
import { STATE_TREE } from '../../dist/protocol/state-tree.js'

const seed = Number(process.env.JOINDAG_TEST_SEED ?? 1)
const sha = (...parts) => parts.reduce((state, part) => state.update(part), createHash('sha256')).digest()
const hex = (bytes) => Buffer.from(bytes).toString('hex')
const b32 = fc.uint8Array({ minLength: 32, maxLength: 32 })

/** The two real formats, and any other whose node fits two blocks. */
const format = fc.oneof(
  fc.constantFrom(STATE_TREE, ENCLAVE_TREE),
  fc
    .tuple(fc.uint8Array({ maxLength: 55, size: 'max' }), fc.nat(55), b32)
    .map(([text, cut, empty]) => ({ prefix: text.slice(0, cut), infix: text.slice(cut), empty })),
)

function checkClimbs(backend, format, climbs) {
  const expected = climbs.map(({ hash, sibling, path, from, to }) => {
    let node = hash
    for (let depth = from; depth > to; depth--) {
      const other = (depth === from && sibling) || format.empty
      const isRight = (path[(depth - 1) >> 3] >> (7 - ((depth - 1) % 8))) & 1
      node = sha(format.prefix, isRight ? other : node, format.infix, isRight ? node : other)
    }
    return node
  })
  const cellsWith = (results) => [
    format.empty,
    ...climbs.flatMap(({ hash, sibling }, i) => [hash, sibling ?? sha('unused'), results[i]]),
  ]
  const cells = new Uint8Array(Buffer.concat(cellsWith(climbs.map(({ path }) => path))))
  const numbers = climbs.flatMap(({ sibling, from, to }, i) => [
    3 * i + 1,
    sibling ? 3 * i + 2 : 0,
    3 * i + 3,
    from,
    to,
  ])
  backend.climb(format, cells, Uint32Array.from(numbers))
  assert.deepEqual(hex(cells).match(/.{64}/g), cellsWith(expected).map(hex))
}

function checkSearch(backend, { inner, outer, nonce, bits }, first, count) {
  const solves = (counter) => {
    const tried = Buffer.from(nonce)
    tried.writeUInt32BE(counter, 28)
    return Math.clz32(sha(outer, sha(inner, tried), tried).readUInt32BE()) >= bits
  }
  const expected = Array.from({ length: count }, (_, i) => first + i).find(solves) ?? null
  assert.equal(backend.search({ inner, outer, nonce, bits }, first, count), expected)
}

export const HASH_RULES = {
  'a message of any length hashes as SHA-256'(backend) {
    for (const length of [...Array(200).keys(), 1000, 4095, 4096, 4097, 70_000]) {
      const data = Uint8Array.from({ length }, (_, i) => i * 7 + length)
      assert.equal(hex(backend.hash(data)), hex(sha(data)))
    }
  },

  'any number of climbs of any lengths match one hash at a time'(backend) {
    const climb = fc
      .record({
        hash: b32,
        sibling: fc.option(b32),
        path: b32,
        to: fc.nat(255),
        steps: fc.integer({ min: 1, max: 70 }),
      })
      .map(({ steps, ...rest }) => ({ ...rest, from: Math.min(256, rest.to + steps) }))
    const climbs = fc.array(climb, { maxLength: 40, size: 'max' })
    fc.assert(
      fc.property(format, climbs, (...drawn) => checkClimbs(backend, ...drawn)),
      { seed },
    )
  },

  "so does every count up to three times the widest lanes, and around WebAssembly's 512"(backend) {
    const climbs = Array.from({ length: 1030 }, (_, i) => ({
      hash: sha(`hash ${i}`),
      sibling: i % 7 === 0 ? sha(`sibling ${i}`) : null,
      path: sha(`path ${i}`),
      from: 256 - (i % 200),
      to: i === 3 ? 0 : 256 - (i % 200) - 1 - (i % 5),
    }))
    for (const count of [...Array(50).keys(), 511, 512, 513, 1030])
      checkClimbs(backend, count % 2 ? ENCLAVE_TREE : STATE_TREE, climbs.slice(0, count))
  },

  'a search finds the first solution in its range, and none outside it'(backend) {
    const prefix = fc.uint8Array({ maxLength: 200, size: 'max' })
    const puzzle = fc.record({ inner: prefix, outer: prefix, nonce: b32, bits: fc.nat(6) })
    const first = fc.oneof(fc.nat(1000), fc.integer({ min: 2 ** 31 - 20, max: 2 ** 32 - 50 }))
    fc.assert(
      fc.property(puzzle, first, fc.nat(50), (...drawn) => checkSearch(backend, ...drawn)),
      { seed, numRuns: 200 },
    )
  },

  'a count that is not whole is rounded up'(backend) {
    const puzzle = { inner: sha('in'), outer: sha('out'), nonce: sha('nonce'), bits: 5 }
    const found = backend.search(puzzle, 0, 1000.5)
    assert.deepEqual(
      [found + 0.5, found - 0.5].map((count) => backend.search(puzzle, 0, count)),
      [found, null],
    )
  },

  'a search is right with the counter at every place in a block, and up to the last counter'(backend) {
    for (let length = 0; length < 64; length++) {
      const [inner, outer] = [length, 127 - length].map((each) => new Uint8Array(each).fill(length))
      const puzzle = { inner, outer, nonce: sha(inner), bits: 4 }
      checkSearch(backend, puzzle, 2 ** 32 - 1 - length, 1 + length)
      checkSearch(backend, { ...puzzle, bits: length % 2 ? 5 : 33 + length }, 2 ** 32 - 64, 64)
    }
  },
}

/** For an engine of the native kernel, as its module exports it. */
export function checkRefusals({ hash, climb, search }) {
  const bytes = (length) => new Uint8Array(length)
  const [none, nonce] = [bytes(0), bytes(32)]
  const climbing = (...numbers) => [none, none, bytes(96), Uint32Array.from(numbers)]
  const shared = new Uint32Array(32)
  shared.set([1, 0, 2, 1, 0], 16)
  const wrong = [
    [climb, /not a Uint8Array/],
    [climb, /not a Uint8Array/, 'node', none, bytes(32), new Uint32Array()],
    [climb, /not a Uint32Array/, none, none, bytes(32), bytes(20)],
    [climb, /over 55 bytes/, bytes(50), bytes(6), bytes(32), new Uint32Array()],
    [climb, /no cell for the empty hash/, none, none, none, new Uint32Array()],
    [climb, /middle of an item/, none, none, bytes(33), new Uint32Array()],
    [climb, /middle of an item/, ...climbing(1, 0, 2, 1)],
    [climb, /not there/, ...climbing(3, 0, 2, 1, 0)],
    [climb, /not there/, ...climbing(1, 2 ** 32 - 1, 2, 1, 0)],
    [climb, /not there/, ...climbing(1, 0, 2, 1, 0, 1, 0, 3, 1, 0)],
    [climb, /must go up/, ...climbing(1, 0, 2, 257, 0)],
    [climb, /must go up/, ...climbing(1, 0, 2, 7, 7)],
    [climb, /must go up/, ...climbing(1, 0, 2, 0, 9)],
    [climb, /overlap/, none, none, new Uint8Array(shared.buffer), shared.subarray(16, 21)],
    [search, /not a Uint8Array/, none, null, nonce, 1, 0, 1],
    [search, /32 bytes/, none, none, bytes(31), 1, 0, 1],
    [search, /32 bytes/, none, none, bytes(33), 1, 0, 1],
    [search, /over 32 bits/, none, none, nonce, 1, 2 ** 32 - 1, 2],
    ...[-1, 0.5, Number.NaN, 2 ** 32 + 1, 1e300, '1', undefined].flatMap((number) => [
      [search, /whole number/, none, none, nonce, number, 0, 1],
      [search, /whole number/, none, none, nonce, 1, number, 1],
      [search, /whole number/, none, none, nonce, 1, 0, number],
    ]),
    [hash, /whole number/, bytes(64), 65],
    [hash, /no room/, bytes(31), 0],
    [hash, /not a Uint8Array/, new Uint16Array(32), 0],
  ]
  for (const [call, message, ...args] of wrong)
    if (call) assert.throws(() => call(...args), { name: 'RangeError', message })
}
