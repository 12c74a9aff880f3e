import { createHash, createPublicKey, verify } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { checkDoubleVote } from '../../src/client/certified-proof.ts'
import { doubleVoteProof, receiptOf, valueProof } from '../../src/client/portable-proof.ts'
import { toHex } from '../../src/core/bytes.ts'
import { prove } from '../../src/core/sparse-tree/read.ts'
import { checkCertified } from '../../src/exports/verify.ts'
import { readNetworkFile } from '../../src/files/network-file.ts'
import { formatAnchor } from '../../src/protocol/epoch.ts'
import { encodeMultiproof } from '../../src/protocol/multiproof.ts'
import { NotarySet } from '../../src/protocol/notaries/set.ts'
import { Succession } from '../../src/protocol/notaries/succession.ts'
import { noteOf, readVote } from '../../src/protocol/notaries/vote.ts'
import { signalKey } from '../../src/protocol/transition.ts'
import { codeOf, logOp } from '../support/chain.ts'
import { builtBy, certificateBy, keyOf, notariesOf, setOf, voteBy } from '../support/notaries.ts'
import { scratchDir } from '../support/scratch.ts'

const chain = builtBy('a', ['one', 'two', 'three'])
const [at12, at13, at14] = chain.epochs.slice(12)
const ABCD = setOf('abcd')
const NETWORK = { name: 'test', notaries: notariesOf('abcd') }

test('a quorum is over two thirds, and the order of the keys makes no difference (J12)', () => {
  const sets = [1, 2, 3, 4, 5, 6, 7, 10].map((n) => setOf('abcdefghij'.slice(0, n)))
  expect(sets.map(({ quorum }) => quorum)).toEqual([1, 2, 3, 3, 4, 5, 5, 7])
  expect(sets.map(({ witnesses }) => witnesses)).toEqual([1, 1, 1, 2, 2, 2, 3, 4])
  expect(setOf('dcba')).toEqual(ABCD)
  expect(new Set([0, 1, 2, 3].map((round) => ABCD.proposer(9, round))).size).toBe(4)
})

test('a certificate is a signed note that anyone can check with SHA-256 and Ed25519 alone', () => {
  const note = noteOf(certificateBy('abc', ABCD, at13, { height: 7, round: 2 }))
  const [body, signed] = note.split('\n\n')
  const hash = createHash('sha256').update('joindag/notaries').update(ABCD.keys.join(''), 'hex').digest('hex')
  expect(body.split('\n')).toEqual([
    'joindag-certificate/1',
    'test',
    formatAnchor(at13),
    `set ${hash} from 0`,
    'height 7',
    'round 2',
  ])
  const lines = signed.split('\n').map((line) => line.split(' '))
  expect(lines.pop()).toEqual([''])
  expect(lines.map(([dash, name]) => dash + name)).toEqual([...'abc'].map((each) => `—${keyOf(each)}`).sort())
  for (const [, name, encoded] of lines) {
    const [key, stamp] = [Buffer.from(name, 'hex'), Buffer.from(encoded, 'base64')]
    const id = createHash('sha256').update(`${name}\n\x01`).update(key).digest().subarray(0, 4)
    const jwk = { kty: 'OKP', crv: 'Ed25519', x: key.toString('base64url') }
    expect(stamp.subarray(0, 4)).toEqual(id)
    expect(
      verify(null, Buffer.from(`${body}\n`), createPublicKey({ key: jwk, format: 'jwk' }), stamp.subarray(4)),
    ).toBe(true)
  }
})

test('a vote has one spelling', () => {
  const decision = { anchor: at12, next: setOf('ef').keys }
  const note = noteOf(voteBy('a', ABCD, { phase: 'proposal', decision, round: 3, validRound: 0 }))
  expect(noteOf(readVote(note))).toBe(note)
  const [first, second] = decision.next
  for (const [right, wrong] of [
    ['round 3', 'round 03'],
    ['valid-round 0', 'valid-round 3'],
    ['proposal', 'prevote'],
    [formatAnchor(at12), 'nil'],
    [toHex(at12.root), toHex(at12.root).toUpperCase()],
    [`${first} ${second}`, `${second} ${first}`],
    [`${first} ${second}`, `${first} ${first}`],
    ['\n\n', '\nmore\n\n'],
    ['\n', '\r\n'],
    [/\n$/, ''],
    ['—', '-'],
  ])
    expect([wrong, codeOf(() => readVote(note.replace(right, wrong)))]).toEqual([wrong, 'VOTE_MALFORMED'])
})

test("only a quorum of this network's present notaries makes a certificate", () => {
  const codeFor = (vote) =>
    codeOf(() => new Succession('test', notariesOf('abcd', 13)).verify(readVote(noteOf(vote))))
  const set = setOf('abcd', 13)
  const good = certificateBy('abc', set, at13)
  const forged = {
    ...good,
    signatures: new Map([...good.signatures, [keyOf('a'), good.signatures.get(keyOf('b'))]]),
  }
  expect(codeFor(good)).toBe('none')
  expect(codeFor(certificateBy('abcx', set, at13))).toBe('none')
  expect(codeFor(forged)).toBe('BAD_VOTE_SIGNATURE')
  expect(codeFor(certificateBy('abx', set, at13))).toBe('NOT_CERTIFICATE')
  expect(codeFor(certificateBy('abc', set, at13, { phase: 'prevote' }))).toBe('NOT_CERTIFICATE')
  expect(codeFor(certificateBy('abc', set, at13, { decision: null }))).toBe('NOT_CERTIFICATE')
  expect(codeFor(certificateBy('abc', set, at13, { network: 'other' }))).toBe('OTHER_NOTARIES')
  expect(codeFor(certificateBy('abc', ABCD, at13))).toBe('OTHER_NOTARIES')
  expect(codeFor(certificateBy('abc', set, at12))).toBe('OTHER_NOTARIES')
  const twice = noteOf(certificateBy('ab', set, at13)).replace(/—.*\n$/, '$&$&')
  expect(codeOf(() => new Succession('test', set).verify(readVote(twice)))).toBe('NOT_CERTIFICATE')
})

const proved = (entry, key) => ({ ...entry, proof: encodeMultiproof(prove(chain.trees[entry.epoch], [key])) })

test('a proof with its handovers needs only the first network file, or any later one', () => {
  const { key } = logOp('')
  const value = prove(chain.trees[14], [key]).values[0]
  const handovers = [
    certificateBy('abc', ABCD, at12, { next: 'bcde' }),
    certificateBy('cde', setOf('bcde', 13), at13, { next: 'wxyz' }),
  ]
  const last = certificateBy('xyz', setOf('wxyz', 14), at14)
  const check = (certificates, network = NETWORK, changes = {}) =>
    checkCertified(
      { ...valueProof(proved(at14, key), key, value), certificates: certificates?.map(noteOf), ...changes },
      network,
    )

  expect(check([...handovers, last])).toMatchObject({ anchor: { epoch: 14 }, records: { length: 3 } })
  expect(check([...handovers, last], { name: 'test', notaries: notariesOf('bcde', 13) }).value).toEqual(value)
  expect(
    [
      () => check([handovers[0], last]),
      () => check([handovers[1], handovers[0], last]),
      () => check([...handovers, certificateBy('abc', ABCD, at14)]),
      () => check([...handovers, last], { ...NETWORK, name: 'other' }),
      () => check([...handovers, last], { name: 'test' }),
      () => check(handovers),
      () => check([...handovers, last], NETWORK, { epoch: 13 }),
      () => check([...handovers, last], NETWORK, { value: null }),
      () => check([]),
      () => check(undefined),
      () => check([last], { name: 'test', notaries: NETWORK.notaries.keys }),
    ].map(codeOf),
  ).toEqual([
    ...Array(4).fill('OTHER_NOTARIES'),
    'NO_NOTARIES',
    'ROOT_DIFFERS',
    'ROOT_DIFFERS',
    'FALSE_ANSWER',
    'BAD_PROOF_FILE',
    'NOT_CERTIFIED',
    'USAGE',
  ])
})

test('a receipt can rest on a later certificate, if that chain includes its delta', () => {
  const key = signalKey(12, at12.deltaIds[0])
  const receipt = receiptOf(proved(at12, key), at12.deltas[0])
  const under = (other) => ({
    ...receipt,
    certificates: [noteOf(certificateBy('abc', ABCD, other.head))],
    certifiedProof: toHex(encodeMultiproof(prove(other.tree, [key]))),
  })
  expect(checkCertified(under(chain), NETWORK)).toMatchObject({ includedIn: 12, anchor: { epoch: 14 } })
  expect(codeOf(() => checkCertified(under(builtBy('a', ['other', ''])), NETWORK))).toBe('NOT_INCLUDED')
})

test('two votes in one place are a proof against their signer, and no other two are', () => {
  const vote = (letter, anchor, fields) =>
    voteBy(letter, ABCD, { phase: 'prevote', decision: anchor && { anchor, next: null }, ...fields })
  const against = (...votes) => checkDoubleVote(doubleVoteProof(votes.map(noteOf)))
  expect(against(vote('a', at12), vote('a', null))).toMatchObject({ key: keyOf('a') })
  for (const other of [
    vote('a', at12),
    vote('b', at13),
    vote('a', at13, { round: 1 }),
    vote('a', at13, { height: 1 }),
    vote('a', at13, { phase: 'precommit' }),
    vote('a', at13, { network: 'other' }),
    vote('a', at13, { setHash: new NotarySet(notariesOf('ab')).hash }),
  ])
    expect(codeOf(() => against(vote('a', at12), other))).toBe('BAD_PROOF')
  const framed = { ...vote('a', at13), signatures: vote('a', at14).signatures }
  expect(codeOf(() => against(vote('a', at12), framed))).toBe('BAD_VOTE_SIGNATURE')
})

test.each([
  [`notaries: [${keyOf('a')}]`, /"notaries" needs "version: 2"/],
  ['version: 2', /"notaries" is missing/],
  ['notariesFrom: 5', /"notaries" is missing/],
  ['version: 2\nnotaries: []', /must have 1 to 32 keys/],
  [`version: 2\nnotaries: [${keyOf('a')}, ${keyOf('a').toUpperCase()}]`, /must not name a key twice/],
  [`version: 2\nnotaries:\n  - ${keyOf('a').slice(2)}`, /line 6.*64 hex digits/],
  [`version: 2\nnotaries: ['${'00'.repeat(32)}']`, /no Ed25519 public key/],
])('a network file with %j is refused', async (lines, problem) => {
  const path = join(scratchDir(), 'network.yaml')
  writeFileSync(path, `name: test\nepochMs: 1000\nopensAt: 2030-01-01T12:00Z\n${lines}\n`)
  await expect(readNetworkFile(path)).rejects.toThrow(problem)
})
