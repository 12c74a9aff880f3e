// Each target makes one input from `random`, and gives it to its parsers. They may refuse it, and must do nothing worse.
import * as dagPb from '@ipld/dag-pb'
import { UnixFS } from 'ipfs-unixfs'
import { checkSaved, claimedRoot } from '../dist/cli/saved-proofs.js'
import { checkCertified } from '../dist/client/certified-proof.js'
import { createSigner } from '../dist/client/client.js'
import { parseEndpoint } from '../dist/client/endpoint.js'
import { claimedSizeOf, nodeOf, parseCid } from '../dist/client/files/nodes.js'
import { cidIn } from '../dist/client/files/reading.js'
import { formatCursor, parseCursor } from '../dist/client/history/cursor.js'
import { nameOf } from '../dist/client/names.js'
import { recordsOf } from '../dist/client/records.js'
import { fromHex, parseBase64, textOf, toHex, utf8 } from '../dist/core/bytes.js'
import { decodeCanonical } from '../dist/core/cbor.js'
import { sha256 } from '../dist/core/hash.js'
import { parseExportLine } from '../dist/files/export-file.js'
import { loadHeads } from '../dist/files/heads-file.js'
import { readNetworkFile } from '../dist/files/network-file.js'
import { parseCard } from '../dist/logs/attest/card-file.js'
import { contentHash } from '../dist/logs/attest/rules/canonical.js'
import { readEntry } from '../dist/logs/attest/rules/row.js'
import { checkTlogProof, parseRequest } from '../dist/logs/c2sp/rules/proofs.js'
import { decodeBundle, parseTilePath } from '../dist/logs/c2sp/rules/tiles.js'
import { parseWitness } from '../dist/logs/c2sp/settings.js'
import { readLogFile } from '../dist/logs/enclave/audit/log-file.js'
import { Sessions } from '../dist/logs/enclave/host/sessions.js'
import { Witness } from '../dist/logs/enclave/overlay/witness.js'
import { enclaveIdOf, readCommit } from '../dist/logs/enclave/rules/commit.js'
import { decide } from '../dist/logs/enclave/rules/decide.js'
import { readEvent } from '../dist/logs/enclave/rules/event.js'
import { matches, readFilter } from '../dist/logs/enclave/rules/filter.js'
import { createIdentity } from '../dist/logs/enclave/rules/identity.js'
import { readManifest } from '../dist/logs/enclave/rules/manifest.js'
import { register } from '../dist/logs/enclave/rules/registry.js'
import { encrypt, openSession } from '../dist/logs/enclave/rules/session.js'
import { readToken } from '../dist/logs/evidence/rules/capability.js'
import { parseId } from '../dist/logs/evidence/rules/ids.js'
import { checkForm, readOp } from '../dist/logs/evidence/rules/op.js'
import { parseAddress } from '../dist/net/address.js'
import { decodeBlockQuestion, encodeBlockQuestion } from '../dist/net/blocks/messages.js'
import { Frames } from '../dist/net/frames.js'
import { HISTORY_ANSWER, HISTORY_QUESTION } from '../dist/net/history-messages.js'
import { decodeRequest, decodeResponse, encodeRequest, encodeResponse } from '../dist/net/messages.js'
import { resolveSettings } from '../dist/node/settings.js'
import { appraise } from '../dist/protocol/admission.js'
import { decodeCheckpoint, decodeEpochProof, readCandidate } from '../dist/protocol/checkpoint.js'
import { verifyChunk } from '../dist/protocol/chunk.js'
import { decodeDelta } from '../dist/protocol/delta.js'
import { GENESIS, parseAnchor } from '../dist/protocol/epoch.js'
import { readPage } from '../dist/protocol/history.js'
import { checkMultiproof, decodeMultiproof } from '../dist/protocol/multiproof.js'
import { NotarySet } from '../dist/protocol/notaries/set.js'
import { noteOf, readVote, signVote } from '../dist/protocol/notaries/vote.js'
import { parseMoment, parseWhole } from '../dist/runtime/value-schemas.js'
import { readScenario } from '../dist/sim/scenario-file.js'
import { HTTP_TEXT } from './http-text.js'
import { bytesFrom, each, file, frozen, json, written } from './inputs.js'
import { mutateValue, pick } from './mutate.js'
import { PEER_DATA } from './peer-data.js'
import { PERSONAL_FILES } from './personal-files.js'
import { STORED_RECORDS } from './records.js'
import { STORE_FILES } from './stores.js'

const chain = file('vectors/join-dag/chain.jsonl').toString().trim().split('\n')
const epochs = chain.map(parseExportLine)
const deltas = json('vectors/join-dag/deltas.json').map(({ bytes }) => fromHex(bytes))
const checkpoints = epochs.map(({ checkpoint }) => checkpoint).filter(({ length }) => length < 20_000)
const proofs = json('vectors/join-dag/primitives.json')
  .proofs.map(({ proof }) => fromHex(proof))
  .filter(({ length }) => length < 20_000)
const hash = new Uint8Array(32)
const tip = { epoch: 1, transcript: hash, totalWork: 5n, tie: hash }
const notary = createSigner(hash)
const notaries = new NotarySet({ keys: [toHex(notary.publicKey)], from: 0 })
const anchor = { epoch: 1, root: hash, transcript: hash, thresholds: [0, 1, 2] }
const NOTES = [
  { phase: 'proposal', decision: { anchor, next: null }, validRound: 0 },
  { phase: 'prevote', decision: null },
  { phase: 'precommit', decision: { anchor, next: notaries.keys } },
].map((ballot) =>
  noteOf(signVote({ network: 'n', setHash: notaries.hash, from: 0, height: 0, round: 1, ...ballot }, notary)),
)
const MESSAGES = [
  [
    'status',
    { tip, oldest: 0, certified: -1, wantsVotes: true },
    { tip, oldest: 0, nowMs: 1, certified: 1, notes: NOTES },
  ],
  [
    'branch',
    { epoch: 1, transcript: hash, from: 0, have: [hash] },
    { found: { epochs: [{ checkpoint: hash, deltas: [] }], parent: hash } },
  ],
  ['status', { tip, oldest: 0 }, { tip, oldest: 0, nowMs: 1e12 }],
  ['marks', { epochs: [1, 2] }, { marks: [tip, null] }],
  ['epochs', { from: 0, count: 2 }, { epochs: [{ checkpoint: hash, deltas: [deltas[0]] }] }],
  ['pool', { parent: hash, have: [hash] }, { deltas: [deltas[0]] }],
  ['proof', { epoch: 1, transcript: hash, keys: [hash] }, { proof: hash }],
  ['submit', { delta: deltas[0] }, { refusal: { code: 'A', message: 'b' } }],
].map(([type, request, response]) => ({
  type,
  request: encodeRequest({ type, ...request }),
  response: encodeResponse(type, response),
}))

const FOLDER = parseCid('bafybeiczsscdsbs7ffqz55asqdf3smv6klcw3gofszvwlyarci47bgf354').cid
const BLOCKS = [
  { type: 'file', data: hash, blockSizes: [4n], mode: 0o600, mtime: { secs: 1n } },
  { type: 'directory' },
  { type: 'hamt-sharded-directory', fanout: 256n, data: hash },
  { type: 'symlink', data: hash },
].map((fields) =>
  dagPb.encode({ Data: new UnixFS(fields).marshal(), Links: [{ Hash: FOLDER, Name: '0Aa', Tsize: 4 }] }),
)

const events = json('vectors/enc/log.json').steps.flatMap(({ event }) => event ?? [])
const manifest = readManifest(events[0])
const [node, reader] = [1, 2].map((n) => createIdentity(new Uint8Array(32).fill(n)))
const [sessions, session] = [
  new Sessions({ signer: node, now: Date.now }),
  openSession(reader, node.publicKey, events[0].enclave, Date.now() + 7_000_000),
]
const saved = ['receipt', 'value', 'event', 'attestation', 'frontier'].map((name) =>
  json(frozen(`${name}.json`)),
)
const { event: proved, sth, sequencer, envelope: sig, inclusion, bundle } = saved[2]
const envelope = { enclave: proved.enclave, sequencer, sth, sig }
const equivocation = { older: envelope, newer: envelope, prefix: sth.r, path: [sth.r] }
const owner_proof = {
  sth,
  ct_proof: inclusion,
  ...inclusion,
  smt_proof: json('vectors/enc/proofs.json').state[0],
  manifest_proof: { ...bundle, ...inclusion },
  migrate_event: events.at(-1),
}
const REGISTRATIONS = [
  ['Reg_Enclave', { manifest_event: events[0], owner_proof, app: 'a', meta: {} }],
  [
    'Reg_Node',
    {
      seq_pub: events[0].from,
      endpoints: [{ uri: 'https://a.example', priority: 1 }],
      protocols: ['https'],
      enc_v: 1,
    },
  ],
  ['Reg_Identity', { id_pub: events[0].from, enclaves: { personal: events[0].id } }],
]
const FILTER = {
  id: [proved.id],
  seq: { start_at: 1, end_before: 9 },
  type: ['a'],
  from: proved.from,
  tags: { a: ['b'], c: true },
  timestamp: { start_after: 1 },
  limit: 5,
  reverse: true,
}
const ops = json(frozen('invitation.json')).ops.map(parseBase64)
const [sampleOp] = ops.map(readOp)
const PAYLOADS = [
  sampleOp.payload,
  {
    type: 'ingest',
    source_type: 'a',
    source_anchor: 'b',
    content_hash: hash,
    size: 1,
    metadata: { title: 'c' },
  },
  {
    type: 'episode',
    title: 'a',
    when: { start: 0, durationMs: 1, zone: 'UTC', rule: 'FREQ=DAILY', except: [0] },
    about: [],
  },
]

const CARDS = [
  file('examples/card.alignment.yaml'),
  'a: &a {b: [1, 2.5e3, "\\u00e9"]}\nc: {<<: *a}\nd: |\n  text\n',
  '{"a": {"b": [1, -0.5, null, "\\"\\\\"]}, "c": true}',
]
const SETTINGS = [
  [readNetworkFile, file('config/network.yaml')],
  [
    (path) => resolveSettings({}, {}, path),
    file('config/node.yaml')
      .toString()
      .replace(/^# (\w+:.*)/gm, '$1')
      .replace(/^#.*\n/gm, ''),
  ],
  ...['quick', 'attacks', 'chaos'].map((name) => [readScenario, file(`simulations/scenarios/${name}.yaml`)]),
]
const SCALARS = [
  '2030-01-31T12:00:00.5+01:00',
  '2030-01-31',
  '[::1]:7700',
  '/ip4/127.0.0.1/tcp/1/p2p/12D3KooW',
  `12:${sth.r}:${sth.r}:1,2,3`,
  `0x${sth.r}`,
  '1_000',
  sampleOp.op_id,
]

export const TARGETS = {
  delta(random) {
    const bytes = bytesFrom(random, deltas)
    each(
      () => decodeDelta(bytes),
      () => appraise(bytes, GENESIS),
    )
  },
  'checkpoint and proofs'(random) {
    if (random(2)) {
      const bytes = bytesFrom(random, checkpoints)
      return each(
        () => readCandidate(bytes),
        () => decodeEpochProof(decodeCheckpoint(bytes).proof),
      )
    }
    const bytes = bytesFrom(random, proofs)
    const proof = decodeMultiproof(bytes)
    each(
      () => proof.keys.map((key, i) => recordsOf(key, proof.values[i])),
      () => checkMultiproof(proof, hash),
      () => verifyChunk(bytes, hash, hash),
    )
  },
  async 'stream messages'(random) {
    const { type, request, response } = pick(random, MESSAGES)
    each(
      () => decodeRequest(bytesFrom(random, [request])),
      () => decodeResponse(type, bytesFrom(random, [response])),
    )
    const stream = Object.assign(new EventTarget(), { readableEnded: true })
    const frames = new Frames(
      stream,
      { remotePeer: '', maConn: new EventTarget(), addEventListener() {} },
      1000,
    )
    const bytes = bytesFrom(random, [Buffer.from('\0\0\0\x02ab\0\0\0\0\0\0\0\x01c')])
    for (let at = 0, length = 1 + random(500); at < bytes.length; at += length)
      stream.dispatchEvent(Object.assign(new Event('message'), { data: bytes.subarray(at, at + length) }))
    while (await frames.read());
  },
  'history and files'(random) {
    const query = { writer: decodeDelta(deltas[0]).publicKey, from: 0, to: 99, isBackwards: false, limit: 2 }
    const question = HISTORY_QUESTION.encode({ ...query, head: 99, transcript: hash })
    const answer = HISTORY_ANSWER.encode({ deltas: [deltas[0]], isLevel: true, oldest: 0, newest: 99 })
    const cursor = formatCursor(
      { start: 0, place: { epoch: 1, count: 1 }, unsettledFrom: 0, marks: [] },
      query,
    )
    const block = bytesFrom(random, BLOCKS)
    each(
      () => HISTORY_QUESTION.decode(bytesFrom(random, [question])),
      () => readPage(HISTORY_ANSWER.decode(bytesFrom(random, [answer])).deltas, query),
      () => parseCursor(textOf(bytesFrom(random, [utf8(cursor)])), query),
      () =>
        decodeBlockQuestion(
          bytesFrom(random, [encodeBlockQuestion({ isProbe: true, hops: 1, hash, root: hash })]),
        ),
      () => parseCid(textOf(bytesFrom(random, [utf8(`ipfs://${FOLDER}/a`), utf8(`${FOLDER.toV0()}`)]))),
      () => cidIn(bytesFrom(random, [FOLDER.bytes])),
      () => [claimedSizeOf(FOLDER, block), nodeOf(FOLDER, block)],
    )
  },
  'saved proofs'(random) {
    const proof = pick(random, [...saved, { ...saved[2], kind: 'equivocation', ...equivocation }])
    const changed = mutateValue(random, proof)
    return checkSaved(changed, () => claimedRoot(random(4) ? proof : changed))
  },
  'votes and certificates'(random) {
    const note = textOf(bytesFrom(random, NOTES.map(utf8)))
    const certified = mutateValue(random, { ...pick(random, saved), certificates: [NOTES[2], note] })
    each(
      () => noteOf(readVote(note)),
      () => checkCertified(certified, { name: 'n', notaries }),
    )
    return checkSaved(
      mutateValue(random, { ...saved[0], kind: 'double-vote', votes: [note, NOTES[1]] }),
      () => hash,
    )
  },
  'tiled logs'(random) {
    const changed = (text) => textOf(bytesFrom(random, [utf8(text)]))
    const [proof, policy] = ['row.tlog-proof', 'log.policy'].map((name) =>
      textOf(file(`test/release/v2/${name}`)),
    )
    const bundle = file('test/release/v2/tiles/tile/entries/000.p/1')
    each(
      () => checkTlogProof(changed(proof), policy),
      () => checkTlogProof(proof, changed(policy)),
      () => parseRequest(changed(proof.replace(/(.|\n)*\nindex/, 'old'))),
      () => parseWitness(changed(`${policy.split(/\s/)[4]}=https://a.example/b`)),
      () => parseTilePath(changed('tile/entries/x001/234.p/5')),
      () => decodeBundle(bytesFrom(random, [bundle]), 1)?.map(readEntry),
    )
  },
  'enclave commits'(random) {
    const event = pick(random, events)
    const view = {
      manifest,
      sequencer: event.sequencer,
      phase: 'active',
      nextSeq: 1,
      rolesOf: (key) => manifest.roles.get(key) ?? 0n,
      find: () => events[3],
      listing() {},
    }
    const [type, entry] = pick(random, REGISTRATIONS)
    const founding = () => ({
      ...events[0],
      content: String(JSON.stringify(mutateValue(random, JSON.parse(events[0].content)))),
    })
    return pick(random, [
      () => readCommit(mutateValue(random, event)),
      () => readEvent(mutateValue(random, event)),
      () =>
        decide(
          {
            ...event,
            content: `${JSON.stringify(mutateValue(random, event.content?.startsWith('{') ? JSON.parse(event.content) : {}))}`,
          },
          view,
        ),
      (commit = founding()) => readManifest({ ...commit, enclave: enclaveIdOf(commit) }),
      () => register(type, { ...events[0], content: JSON.stringify(mutateValue(random, entry)) }, view),
    ])()
  },
  'enclave requests'(random) {
    const content = encrypt(session.query, mutateValue(random, { session: session.token, filter: FILTER }))
    const sealed = {
      enclave: events[0].enclave,
      from: reader.publicKey,
      session_pub: session.sessionPub,
      content,
    }
    const gossip = Buffer.from(
      JSON.stringify(mutateValue(random, random(2) ? { heads: [envelope] } : { equivocation })),
    )
    each(
      () => matches(readFilter(sessions.open(sealed).content.filter), proved),
      () => sessions.open({ ...sealed, content: bytesFrom(random, [content]).toString() }),
      () => new Witness(() => {}).judge(gossip, 'peer'),
    )
  },
  'evidence ops'(random) {
    const bytes = bytesFrom(random, ops)
    const [header, claims, signature] = sampleOp.payload.token.split('.')
    const changed = JSON.stringify(mutateValue(random, JSON.parse(Buffer.from(claims, 'base64url'))))
    each(
      () => decodeCanonical(bytes),
      () => readOp(bytes),
      () => checkForm(mutateValue(random, { ...sampleOp, payload: pick(random, PAYLOADS) })),
      () => readToken([header, Buffer.from(changed).toString('base64url'), signature].join('.')),
    )
  },
  ...PEER_DATA,
  ...HTTP_TEXT,
  ...STORE_FILES,
  ...STORED_RECORDS,
  ...PERSONAL_FILES,
  cards: (random) => contentHash(parseCard(bytesFrom(random, CARDS).toString())),
  settings(random, dir) {
    const text = bytesFrom(random, SCALARS).toString()
    each(
      ...[parseMoment, parseEndpoint, parseAddress, parseAnchor, fromHex, nameOf, parseId].map(
        (parse) => () => parse(text),
      ),
      () => parseWhole(text, 0, 9),
    )
    const [read, seed] = pick(random, SETTINGS)
    return read(written(dir, 'settings.yaml', bytesFrom(random, [seed])))
  },
  async 'exports and heads'(random, dir) {
    const body = bytesFrom(random, [file(frozen('light/heads')).subarray(0, -32)])
    written(dir, 'heads', Buffer.concat([body, sha256(body)]))
    each(
      () => parseExportLine(bytesFrom(random, chain.slice(0, 2)).toString()),
      () => loadHeads(dir, 'frozen'),
    )
    for await (const _ of readLogFile(
      written(dir, 'log.jsonl', bytesFrom(random, [file(frozen('enclave.jsonl'))])),
    ));
  },
}
