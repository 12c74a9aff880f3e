import fc from 'fast-check'
import { expect, test } from 'vitest'
import { utf8 } from '../../../src/core/bytes.ts'
import { checkTlogProof } from '../../../src/exports/attest.ts'
import { cosign, readCheckpoint } from '../../../src/logs/c2sp/rules/checkpoint.ts'
import { formatKey, parseKey } from '../../../src/logs/c2sp/rules/keys.ts'
import { checkPolicy, formatPolicy, parsePolicy } from '../../../src/logs/c2sp/rules/policy.ts'
import { formatProof } from '../../../src/logs/c2sp/rules/proofs.ts'
import { edgeOf, parseTilePath, tilePath } from '../../../src/logs/c2sp/rules/tiles.ts'
import { keyFor, otherLog } from '../../support/tiles.ts'

const log = otherLog()
const witnesses = [1, 2, 3, 4].map((n) => keyFor('witness', 10 + n))
const [a, b, c, d] = witnesses.map(formatKey)

function cosignedBy(...numbers) {
  const note = log.noteAt(9)
  return note + numbers.map((n) => cosign(witnesses[n], readCheckpoint(note).text, 1e12)).join('')
}

function codeOf(work) {
  try {
    work()
    return 'ok'
  } catch (error) {
    return error.code
  }
}

test('a tile has one path', () => {
  expect(tilePath({ level: 0, index: 1_234_067, width: 256 })).toBe('tile/0/x001/x234/067')
  expect(edgeOf(70_000).map(tilePath)).toEqual(['tile/0/273.p/112', 'tile/1/001.p/17', 'tile/2/000.p/1'])
  const tile = fc.record({
    level: fc.constantFrom('entries', 0, 1, 5),
    index: fc.nat(),
    width: fc.integer({ min: 1, max: 256 }),
  })
  fc.assert(fc.property(tile, (each) => void expect(parseTilePath(tilePath(each))).toEqual({ ...each })))
  for (const path of [
    '0/0',
    '00/000',
    '0/x000/001',
    '0/001/002',
    '0/000.p/0',
    '0/000.p/05',
    '0/000.p/256',
    '0/000.p/300',
    '0/000/',
    '../000',
  ])
    expect([path, parseTilePath(`tile/${path}`)]).toEqual([path, null])
})

test('a policy counts each witness once, through groups of groups', () => {
  const policy = parsePolicy(
    `# Two of ours, and theirs\r\nlog ${log.vkey} https://a.example\r\n\twitness a ${a}\nwitness b ${b} https://b.example\nwitness c ${c}\nwitness d ${d}\n\ngroup ours 2 a b c\ngroup both all ours d\nquorum both`,
  )
  const verdict = (...numbers) => codeOf(() => checkPolicy(readCheckpoint(cosignedBy(...numbers)), policy))
  expect([verdict(0, 2, 3), verdict(3, 2, 1, 0)]).toEqual(['ok', 'ok'])
  for (const numbers of [[], [0, 1, 2], [0, 3], [0, 0, 3]]) expect(verdict(...numbers)).toBe('NOT_COSIGNED')

  const most = parsePolicy(formatPolicy(log.key, witnesses))
  expect(
    [
      [0, 1],
      [0, 1, 3],
    ].map((each) => codeOf(() => checkPolicy(readCheckpoint(cosignedBy(...each)), most))),
  ).toEqual(['NOT_COSIGNED', 'ok'])
})

test("a policy takes neither another log's checkpoint, nor a cosignature of another", () => {
  const policy = parsePolicy(formatPolicy(log.key, [witnesses[0]]))
  const verdict = (note) => codeOf(() => checkPolicy(readCheckpoint(note), policy))
  const line = cosignedBy(0).slice(log.noteAt(9).length)
  expect(verdict(log.noteAt(8) + line)).toBe('BAD_SIGNATURE')
  expect(verdict(otherLog(undefined, keyFor('log', 2, log.key.name)).noteAt(9) + line)).toBe('UNKNOWN_LOG')
  expect(verdict(`${readCheckpoint(log.noteAt(9)).text}\n${line}`)).toBe('UNKNOWN_LOG')
  expect(verdict(`${cosignedBy(1, 0)}— pq.example ${'A'.repeat(6000)}\n`)).toBe('ok')
})

test.each([
  ['', /names no log/],
  [`log ${log.vkey}`, /no quorum/],
  [`log ${a}\nquorum none`, /line 1: .*witness's key, not a log's/],
  [`log ${log.vkey.replace('/1+', '/2+')}\nquorum none`, /does not match its own id/],
  [
    `log ${log.vkey}\nwitness a ${a}\nwitness b ${formatKey({ ...witnesses[0], name: 'alias' })}\nquorum a`,
    /line 3: .*twice/,
  ],
  [`log ${log.vkey}\nwitness a ${a}\ngroup g 2 a a\nquorum g`, /member twice/],
  [`log ${log.vkey}\nwitness a ${a}\ngroup g 0 a\nquorum g`, /threshold/],
  [`log ${log.vkey}\nwitness a ${a}\ngroup g some a\nquorum g`, /threshold/],
  [`log ${log.vkey}\nwitness a ${a}\ngroup g any a none\nquorum g`, /defines "none"/],
  [`log ${log.vkey}\nwitness none ${a}\nquorum none`, /is taken/],
  [`log ${log.vkey}\nwitness a ${a}\nquorum 1`, /define a group/],
  [`log ${log.vkey}\nwitness a ${a}\nquorum a\nquorum none`, /only one quorum/],
  [`log ${log.vkey}\nwitness ${a}\nquorum none`, /line 2: it must be/],
])('a policy with a mistake is refused: %#', (text, cause) => {
  expect(() => parsePolicy(text)).toThrow(cause)
})

test('a checkpoint has one form', () => {
  const note = log.noteAt(9)
  for (const [from, to] of [
    ['\n9\n', '\n09\n'],
    ['\n9\n', '\n9007199254740993\n'],
    ['\n9\n', '\n-9\n'],
    ['=\n\n', '\n\n'],
    ['=\n\n', '=\n\nmore\n\n'],
    [/\n/g, '\r\n'],
    [/\n$/, ''],
    ['—', '-'],
  ])
    expect(codeOf(() => readCheckpoint(note.replace(from, to)))).toBe('BAD_CHECKPOINT')
  expect(parseKey('log', log.vkey).name).toBe(readCheckpoint(note).origin)
})

test('a tlog-proof survives an editor, and no change to what it says', () => {
  const checkpoint = readCheckpoint(cosignedBy(0))
  const proof = formatProof({
    extra: utf8('entry 4'),
    index: 4,
    path: log.tree.inclusionPath(4, 9),
    checkpoint,
  })
  const policy = formatPolicy(log.key, [witnesses[0]])
  for (const text of [
    proof,
    proof.trim(),
    `\n${proof.replaceAll('\n', ' \r\n')}\n`,
    `\`\`\`\n${proof}\`\`\`\n`,
  ])
    expect(checkTlogProof(text, policy)).toMatchObject({
      index: 4,
      size: 9,
      cosignatures: [{ seconds: 1e9 }],
    })
  for (let at = 0; at < proof.length; at++) {
    const changed = proof.slice(0, at) + (proof[at] === 'Q' ? '5' : 'Q') + proof.slice(at + 1)
    expect([at, codeOf(() => checkTlogProof(changed, policy))]).toEqual([
      at,
      expect.stringMatching(/^[A-Z_]+$/),
    ])
  }
})
