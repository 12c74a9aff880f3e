import { decode, encode } from 'cbor-x'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { fromHex, toHex } from '../../src/core/bytes.ts'
import { decodeRequest, decodeResponse, encodeRequest, encodeResponse } from '../../src/net/messages.ts'
import { mutationsOf } from '../support/arbitrary.ts'
import { codeOf } from '../support/chain.ts'

const hash = new Uint8Array(32).fill(7)
const tip = { epoch: 2 ** 32 - 1, transcript: hash, tie: hash, totalWork: 2n ** 78n }
const EXCHANGES = [
  [
    { type: 'status', tip, oldest: 3 },
    { tip: null, oldest: 0, nowMs: 1_800_000_000_000 },
  ],
  [{ type: 'marks', epochs: [0, 70_000] }, { marks: [null, { transcript: hash, totalWork: 0n }] }],
  [{ type: 'epochs', from: 1, count: 2 }, { epochs: [{ checkpoint: hash, deltas: [hash] }] }],
  [{ type: 'deltas', ids: [hash] }, { deltas: [hash] }],
  [{ type: 'pool', parent: hash, have: [] }, { deltas: [] }],
  [{ type: 'chunk', epoch: 1, transcript: hash, after: hash }, { chunk: hash }],
  [{ type: 'proof', epoch: 1, transcript: hash, keys: [hash] }, { proof: null }],
  [{ type: 'original', hash }, { bytes: hash }],
  [{ type: 'submit', delta: hash }, { refusal: { code: 'OUTBID', message: 'why' } }],
]

test('every request and response survives the wire', () => {
  for (const [request, response] of EXCHANGES) {
    expect(decodeRequest(encodeRequest(request))).toEqual(request)
    expect(decodeResponse(request.type, encodeResponse(request.type, response))).toEqual(response)
  }
})

test('messages are plain CBOR maps, which any library can read', () => {
  expect(toHex(encodeRequest({ type: 'deltas', ids: [hash] }))).toBe(
    `a264747970656664656c74617363696473815820${toHex(hash)}`,
  )
})

test('another library reads our messages, and we read its floats and its unknown fields', () => {
  for (const [request] of EXCHANGES.slice(1)) expect(decode(encodeRequest(request))).toEqual(request)
  const status = { tip: null, oldest: 0, nowMs: 1_800_000_000_000 }
  expect(decodeResponse('status', encode({ ...status, later: [2n ** 63n, 0.1] }))).toEqual(status)
})

test('any bytes give a message or a refusal', () => {
  const samples = EXCHANGES.flatMap(([request, response]) => [
    encodeRequest(request),
    encodeResponse(request.type, response),
  ])
  fc.assert(
    fc.property(
      fc.oneof(mutationsOf(samples), fc.uint8Array()),
      fc.constantFrom(...EXCHANGES),
      (bytes, [{ type }]) => {
        for (const decode of [() => decodeRequest(bytes), () => decodeResponse(type, bytes)]) {
          expect(['none', 'MESSAGE_MALFORMED']).toContain(codeOf(decode))
        }
      },
    ),
    { numRuns: 3000 },
  )
})

test.each([
  ['a tag', 'd81b8266526567457870612e'],
  ['a length that it does not have', '9b00000000ffffffff'],
  ['an indefinite array', '9f01ff'],
  ['deep nesting', `${'81'.repeat(1000)}00`],
  ['a nesting of seven', `${'81'.repeat(6)}00`],
  ['a million items', `9a000f4240${'80'.repeat(1_000_000)}`],
])('CBOR with %s is refused, even in a field that nobody reads', (_, hex) => {
  const withField = (value) => fromHex(`a26664656c746173806178${value}`)
  for (const sound of [`${'81'.repeat(5)}00`, 'a10100'])
    expect(decodeResponse('deltas', withField(sound))).toEqual({ deltas: [] })
  expect(codeOf(() => decodeResponse('deltas', withField(hex)))).toBe('MESSAGE_MALFORMED')
})
