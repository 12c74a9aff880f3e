// scripts/wire-vectors.js made these with none of joindag's code. Here joindag reads each, and writes it again.
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { certificateIn } from '../../src/client/certified-proof.ts'
import { createSigner } from '../../src/client/client.ts'
import { concat, fromHex, toHex } from '../../src/core/bytes.ts'
import {
  decodeBlockAnswer,
  decodeBlockQuestion,
  encodeBlockAnswer,
  encodeBlockQuestion,
} from '../../src/net/blocks/messages.ts'
import { HISTORY_ANSWER, HISTORY_QUESTION } from '../../src/net/history-messages.ts'
import { decodeRequest, decodeResponse, encodeRequest, encodeResponse } from '../../src/net/messages.ts'
import { packEpochs, unpackEpochs } from '../../src/net/packed-epochs.ts'
import { readPage } from '../../src/protocol/history.ts'
import { NotarySet } from '../../src/protocol/notaries/set.ts'
import { Succession } from '../../src/protocol/notaries/succession.ts'
import { checkVoteSignatures, noteOf, readVote, signVote } from '../../src/protocol/notaries/vote.ts'
import { codeOf, TestChain } from '../support/chain.ts'
import { scratchDir } from '../support/scratch.ts'

const pathOf = (name) => fileURLToPath(new URL(`../../${name}`, import.meta.url))
const NAMES = ['votes', 'certificates', 'messages']
const [votes, certificates, messages, quiet] = [...NAMES, 'quiet-epochs'].map((name) =>
  JSON.parse(readFileSync(pathOf(`vectors/wire/${name}.json`), 'utf8')),
)

/** As the vectors spell a decoded message. */
function spelled(value) {
  if (value instanceof Uint8Array) return { hex: toHex(value) }
  if (typeof value === 'bigint') return { hex: value.toString(16).padStart(24, '0') }
  if (Array.isArray(value)) return value.map(spelled)
  if (!(value instanceof Object)) return value
  return Object.fromEntries(Object.entries(value).map(([name, field]) => [name, spelled(field)]))
}

function expectBothWays({ bytes, fields }, decode, encode) {
  const decoded = decode(fromHex(bytes))
  expect(spelled(decoded)).toEqual(fields)
  expect(toHex(encode(decoded))).toBe(bytes)
  return decoded
}

test('the script writes these very files', () => {
  const dir = scratchDir()
  execFileSync(process.execPath, [pathOf('scripts/wire-vectors.js'), dir])
  const written = NAMES.map((name) => JSON.parse(readFileSync(`${dir}/${name}.json`, 'utf8')))
  expect(written).toEqual([votes, certificates, messages])
})

test('a set has its hash and its quorum, in whatever order its keys come (J12)', () => {
  for (const set of votes.sets)
    expect(new NotarySet({ ...set, keys: set.keys.toReversed() })).toMatchObject(set)
})

test.each(votes.votes)(
  '$name is read, and signed again to the same bytes (J12)',
  ({ fields, signers, note }) => {
    const vote = readVote(note)
    checkVoteSignatures(vote)
    const { text, signatures, decision, ...said } = vote
    const anchor = decision && {
      ...decision.anchor,
      root: toHex(decision.anchor.root),
      transcript: toHex(decision.anchor.transcript),
    }
    expect({ ...said, anchor, next: decision?.next ?? undefined }).toEqual(fields)
    const seeds = signers.map((signer) => votes.notaries.find(({ key }) => key === signer).seed)
    const signed = seeds.map((seed) => signVote({ ...said, decision }, createSigner(fromHex(seed))))
    expect(
      noteOf({ ...signed[0], signatures: new Map(signed.flatMap((each) => [...each.signatures])) }),
    ).toBe(note)
  },
)

function verified(notes) {
  const { name, notaries: keys, notariesFrom: from } = certificates.network
  return certificateIn(notes.map(readVote), new Succession(name, { keys, from }))
}

test.each(certificates.valid)('a certificate is valid: $name (J12)', ({ notes, epoch, root }) => {
  expect(verified(notes).decision.anchor).toMatchObject({ epoch, root: fromHex(root) })
  expect(notes.map(readVote).map(noteOf)).toEqual(notes)
})

test.each(certificates.invalid)('a certificate is refused as $code: $name (J12)', ({ notes, code }) => {
  expect(codeOf(() => verified(notes))).toBe(code)
})

test("the protocol page's certificate is the first vector", () => {
  expect(readFileSync(pathOf('docs/protocol.md'), 'utf8')).toContain(certificates.valid[0].notes[0])
})

test.each(messages.sync)('a request and its answer: $name', ({ request, response }) => {
  const { type } = expectBothWays(request, decodeRequest, encodeRequest)
  expectBothWays(
    response,
    (bytes) => decodeResponse(type, bytes),
    (value) => encodeResponse(type, value),
  )
})

test.each(messages.history)('a page of history: $name', ({ request, response }) => {
  const query = expectBothWays(request, HISTORY_QUESTION.decode, HISTORY_QUESTION.encode)
  const { deltas } = expectBothWays(response, HISTORY_ANSWER.decode, HISTORY_ANSWER.encode)
  expect(readPage(deltas, query)).toHaveLength(deltas.length)
})

test.each(messages.blocks)('a question for $name', ({ request, response }) => {
  expectBothWays(request, decodeBlockQuestion, encodeBlockQuestion)
  expectBothWays(response, decodeBlockAnswer, ({ state, block }) =>
    concat(...encodeBlockAnswer(state, block)),
  )
})

test('the packed answer holds the quiet epochs that a builder makes', () => {
  expect(TestChain.quiet(5).epochs.map(({ checkpoint }) => toHex(checkpoint))).toEqual(quiet.checkpoints)
  const { request, response } = messages.sync.find(({ request }) => request.fields.packs)
  const asked = decodeRequest(fromHex(request.bytes))
  const { epochs } = unpackEpochs(asked, decodeResponse('epochs', fromHex(response.bytes)))
  expect(epochs.map(({ checkpoint }) => toHex(checkpoint))).toEqual(quiet.checkpoints.slice(1))
  expect(toHex(encodeResponse('epochs', packEpochs(asked, { epochs })))).toBe(response.bytes)
})

test("the protocol page's steps rebuild a quiet epoch", () => {
  const [model, wanted] = [1, 4].map((epoch) => Buffer.from(quiet.checkpoints[epoch], 'hex'))
  const keyOf = (tag) =>
    createHash('sha256')
      .update(Buffer.of(0x6b, tag, 3, 0, 0, 0))
      .digest()
      .with(0, tag)
  model.writeUInt32LE(4, 1)
  for (const at of [160, 226]) model.set([...keyOf(0xe1), ...keyOf(0xe2)], at)
  model.set(wanted.subarray(-96), model.length - 96)
  expect(model).toEqual(wanted)
})
