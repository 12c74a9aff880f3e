// Writes vectors/wire/ from the rules in docs/protocol.md: node scripts/wire-vectors.js [FOLDER]
// It imports nothing of joindag's. Hashes and signatures are node:crypto's, and the CBOR is cbor-x's.
import { createHash, createPrivateKey, createPublicKey, sign } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { Encoder } from 'cbor-x'

const vectorPath = (name) => fileURLToPath(new URL(`../vectors/${name}`, import.meta.url))
const bytes = (hex) => Buffer.from(hex, 'hex')
const sha256 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest()

const lines = readFileSync(vectorPath('join-dag/chain.jsonl'), 'utf8').trim().split('\n')
const chain = lines.map((line) => JSON.parse(line))
const { epochs } = JSON.parse(readFileSync(vectorPath('join-dag/chain-expected.json')))
const network = 'vectors'

const PKCS8_ED25519 = bytes('302e020100300506032b657004220420')
const notaries = Object.fromEntries(
  [...'abcdef'].map((name) => {
    const seed = sha256(name)
    const secret = createPrivateKey({
      key: Buffer.concat([PKCS8_ED25519, seed]),
      format: 'der',
      type: 'pkcs8',
    })
    const key = createPublicKey(secret).export({ format: 'der', type: 'spki' }).subarray(-32).toString('hex')
    return [name, { seed: seed.toString('hex'), secret, key }]
  }),
)
const keysOf = (names) => [...names].map((name) => notaries[name].key).sort()

function setOf(names, from) {
  const keys = keysOf(names)
  const hash = sha256('joindag/notaries', ...keys.map(bytes)).toString('hex')
  return { keys, from, hash, quorum: Math.floor((2 * keys.length) / 3) + 1 }
}
const [first, second, third] = [setOf('abcd', 2), setOf('bcdef', 8), setOf('f', 12)]

function signatureLine(text, key) {
  const { secret } = Object.values(notaries).find((notary) => notary.key === key)
  const id = sha256(`${key}\n`, Buffer.of(1), bytes(key)).subarray(0, 4)
  return `— ${key} ${Buffer.concat([id, sign(null, Buffer.from(text), secret)]).toString('base64')}\n`
}

/** `edit` changes the text before it is signed. */
function vote(signers, set, phase, epoch, { edit = (text) => text, ...more } = {}) {
  const { root, transcript, thresholds } = epochs[epoch] ?? {}
  const anchor = epoch === null ? null : { epoch, root, transcript, thresholds }
  const fields = { phase, network, anchor, setHash: set.hash, from: set.from, height: 0, round: 0, ...more }
  const text = edit(
    [
      `joindag-${phase === 'precommit' && anchor ? 'certificate' : phase}/1\n`,
      `${fields.network}\n`,
      anchor ? `${epoch}:${root}:${transcript}:${thresholds}\n` : 'nil\n',
      `set ${set.hash} from ${set.from}\nheight ${fields.height}\nround ${fields.round}\n`,
      fields.validRound === undefined ? '' : `valid-round ${fields.validRound}\n`,
      fields.next ? `next ${fields.next.join(' ')}\n` : '',
    ].join(''),
  )
  const signed = signers.map((key) => signatureLine(text, key))
  return { fields, signers, note: `${text}\n${signed.join('')}` }
}

const proposer = (set, height, round) => [set.keys[(height + round) % set.keys.length]]
const VOTES = {
  'a proposal': vote(proposer(first, 0, 0), first, 'proposal', 2),
  'a proposal that repeats round 0': vote(proposer(first, 1, 2), first, 'proposal', 3, {
    height: 1,
    round: 2,
    validRound: 0,
  }),
  'a prevote': vote(keysOf('a'), first, 'prevote', 2),
  'a prevote for nil': vote(keysOf('a'), first, 'prevote', null),
  'a polka': vote(keysOf('abc'), first, 'prevote', 2),
  'a precommit': vote(keysOf('a'), first, 'precommit', 2),
  'a precommit for nil': vote(keysOf('a'), first, 'precommit', null, { round: 1 }),
  'a precommit for a handover': vote(keysOf('a'), first, 'precommit', 7, { height: 5, next: second.keys }),
}

const certificate = (names, set, epoch, more) => vote(keysOf(names), set, 'precommit', epoch, more).note
const plain = certificate('abc', first, 2)
const handover = certificate('abd', first, 7, { height: 5, next: second.keys })
const later = certificate('bcef', second, 9, { height: 1, round: 1 })
const respelled = (from, to) => certificate('abc', first, 2, { edit: (text) => text.replace(from, to) })
const lastLine = (note) => note.slice(note.lastIndexOf('—'))
const pair = certificate('ab', first, 2)

const VALID = [
  ['a quorum', 2, plain],
  ['every notary', 2, certificate('abcd', first, 2)],
  ["a quorum, and a stranger's signature, which is ignored", 2, certificate('abce', first, 2)],
  ['a handover', 7, handover],
  ['the next set, after its handover', 9, handover, later],
  [
    'a set of one, after two handovers',
    12,
    handover,
    certificate('cdef', second, 11, { height: 2, next: third.keys }),
    certificate('f', third, 12),
  ],
]
const INVALID = [
  ['one signature too few', 'NOT_CERTIFICATE', pair],
  ['one notary twice', 'NOT_CERTIFICATE', pair + lastLine(pair)],
  ['a stranger to make up the quorum', 'NOT_CERTIFICATE', certificate('abe', first, 2)],
  ['three of a set of five', 'NOT_CERTIFICATE', handover, certificate('bce', second, 9)],
  ['a polka', 'NOT_CERTIFICATE', VOTES['a polka'].note],
  ['precommits for nil', 'NOT_CERTIFICATE', certificate('abc', first, null)],
  ['a text that was changed after signing', 'BAD_VOTE_SIGNATURE', plain.replace('round 0', 'round 1')],
  [
    "a quorum, and a fourth notary's bad signature",
    'BAD_VOTE_SIGNATURE',
    plain + lastLine(certificate('d', first, 3)),
  ],
  ['another network', 'OTHER_NOTARIES', certificate('abc', first, 2, { network: 'other' })],
  ['the same keys from another epoch', 'OTHER_NOTARIES', certificate('abc', { ...first, from: 1 }, 2)],
  ["an epoch before the set's first", 'OTHER_NOTARIES', certificate('abc', first, 1)],
  ['the next set, without its handover', 'OTHER_NOTARIES', later],
  [
    'the old set, after its handover',
    'OTHER_NOTARIES',
    handover,
    certificate('abc', first, 9, { height: 6 }),
  ],
  ['a leading zero', 'VOTE_MALFORMED', respelled('height 0', 'height 00')],
  ['upper-case hex', 'VOTE_MALFORMED', respelled(epochs[2].root, epochs[2].root.toUpperCase())],
  ['an anchor under the first line for nil', 'VOTE_MALFORMED', respelled('certificate', 'precommit')],
  [
    'a valid-round outside a proposal',
    'VOTE_MALFORMED',
    certificate('abc', first, 2, { round: 1, validRound: 0 }),
  ],
  [
    'next keys out of order',
    'VOTE_MALFORMED',
    certificate('abc', first, 7, { next: second.keys.toReversed() }),
  ],
  ['no last newline', 'VOTE_MALFORMED', plain.trimEnd()],
]

const cbor = new Encoder({ useRecords: false, variableMapSize: true, tagUint8Array: false })

/** In `fields`, a byte string is {hex}. cbor-x would write a number of over 32 bits as a float, unless it is a bigint. */
function message(value) {
  const fields = JSON.parse(
    JSON.stringify(value, (_, item) =>
      item?.type === 'Buffer'
        ? { hex: Buffer.from(item.data).toString('hex') }
        : typeof item === 'bigint'
          ? Number(item)
          : item,
    ),
  )
  return { fields, bytes: cbor.encode(value).toString('hex') }
}
const exchange = ([name, request, response]) => ({
  name,
  request: message(request),
  response: message(response),
})

const transcriptOf = (epoch) => bytes(epochs[epoch].transcript)
const epochOf = (epoch) => ({
  checkpoint: bytes(chain[epoch].checkpoint),
  deltas: chain[epoch].deltas.map(bytes),
})
/** The work and the tie are made up, since no reader of one message can check them. */
const tipAt = (epoch) => ({
  transcript: transcriptOf(epoch),
  totalWork: bytes(`00000001${epoch.toString(16).padStart(16, '0')}`),
  epoch,
  tie: sha256('tie'),
})
const nowMs = 1_800_000_000_000n

/** This file is an input: its checkpoints need a builder. */
const quiet = JSON.parse(readFileSync(vectorPath('wire/quiet-epochs.json')))
const [model, ...followers] = quiet.checkpoints.slice(1).map(bytes)
const run = { type: 'epochs', from: 1, count: 1 + followers.length }

const SYNC = [
  [
    'status on an open network',
    { type: 'status', tip: null, oldest: 0 },
    { tip: tipAt(9), oldest: 0, nowMs },
  ],
  [
    'status with a handover, a certificate and a vote',
    { type: 'status', tip: tipAt(1), oldest: 0, certified: 1, wantsVotes: true },
    {
      tip: tipAt(10),
      oldest: 0,
      certified: 9,
      nowMs,
      notes: [handover, later, vote(keysOf('e'), second, 'prevote', 10, { height: 2 }).note],
    },
  ],
  ['certificates', { type: 'certificates', epoch: 8 }, { notes: [handover, later] }],
  [
    'branch',
    { type: 'branch', epoch: 4, transcript: transcriptOf(4), from: 0, have: [transcriptOf(2)] },
    { found: { epochs: [3, 4].map(epochOf), parent: transcriptOf(2) } },
  ],
  [
    'a branch that the peer lacks',
    { type: 'branch', epoch: 4, transcript: sha256('other'), from: 4, have: [] },
    { found: null },
  ],
  [
    'epochs, cut short by maxBytes',
    { type: 'epochs', from: 1, count: 256, maxBytes: 1 },
    { epochs: [epochOf(1)] },
  ],
  [
    'quiet epochs, packed',
    { ...run, packs: true },
    {
      epochs: [
        { checkpoint: model, deltas: [], seals: Buffer.concat(followers.map((each) => each.subarray(-96))) },
      ],
    },
  ],
]

const [written] = epochOf(1).deltas
const head = { head: 1, transcript: transcriptOf(1) }
const HISTORY = [
  [
    "a writer's latest epoch",
    { writer: written.subarray(-128, -96), from: 1, to: 1, isBackwards: true, limit: 1, ...head },
    { deltas: [written], isLevel: true, oldest: 0, newest: 19 },
  ],
  [
    'a key, of a peer whose index is behind',
    { key: sha256('key'), from: 0, to: 1, isBackwards: false, limit: 64, ...head },
    { deltas: [], isLevel: false, oldest: 0, newest: -1 },
  ],
]

const block = Buffer.from('hello\n')
function blockExchange([name, isProbe, hops, state, body = Buffer.alloc(0)]) {
  const [hash, root] = [sha256(block), sha256('root')]
  const question = Buffer.concat([Buffer.of(Number(isProbe), hops), hash, root])
  const answer = Buffer.concat([Buffer.of(['lacks', 'has', 'pending'].indexOf(state)), body])
  return {
    name,
    request: { ...message({ isProbe, hops, hash, root }), bytes: question.toString('hex') },
    response: { ...message({ state, block: body }), bytes: answer.toString('hex') },
  }
}
const BLOCKS = [
  ['a block', false, 2, 'has', block],
  ['only whether it can be had', true, 0, 'has'],
  ['a block that is on its way', false, 1, 'pending'],
  ['a block that the peer lacks', false, 0, 'lacks'],
]

const FILES = {
  votes: {
    notaries: Object.entries(notaries).map(([name, { seed, key }]) => ({ name, seed, key })),
    sets: [first, second, third],
    votes: Object.entries(VOTES).map(([name, each]) => ({ name, ...each })),
  },
  certificates: {
    network: { name: network, notaries: first.keys, notariesFrom: first.from },
    valid: VALID.map(([name, epoch, ...notes]) => ({ name, notes, epoch, root: epochs[epoch].root })),
    invalid: INVALID.map(([name, code, ...notes]) => ({ name, notes, code })),
  },
  messages: { sync: SYNC.map(exchange), history: HISTORY.map(exchange), blocks: BLOCKS.map(blockExchange) },
}
for (const [name, content] of Object.entries(FILES))
  writeFileSync(
    join(process.argv[2] ?? vectorPath('wire'), `${name}.json`),
    `${JSON.stringify(content, null, 1)}\n`,
  )
