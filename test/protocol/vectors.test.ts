import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { compare, fromHex, toHex } from '../../src/core/bytes.ts'
import { hashing, signatures } from '../../src/core/crypto/select.ts'
import { H } from '../../src/core/hash.ts'
import { entriesAfter, getValue, prove } from '../../src/core/sparse-tree/read.ts'
import { DeltaBuffer } from '../../src/engine/buffer.ts'
import { admit } from '../../src/protocol/admission.ts'
import { merkleRoot } from '../../src/protocol/commitments.ts'
import { decodeDelta } from '../../src/protocol/delta.ts'
import { diffusion, neighbourhood, neighbours } from '../../src/protocol/diffusion.ts'
import { GENESIS } from '../../src/protocol/epoch.ts'
import { encodeMultiproof, provedValues } from '../../src/protocol/multiproof.ts'
import { compareScores } from '../../src/protocol/score.ts'
import { SIG } from '../../src/protocol/tags/system.ts'
import { keyOf } from '../../src/protocol/tags/tag.ts'
import { tieOf } from '../../src/protocol/ticket.ts'
import { verifyEpoch } from '../../src/protocol/verify.ts'
import { codeOf, TestChain } from '../support/chain.ts'
import { chainLines, epochBytes, vector } from '../support/vectors.ts'

const expected = vector('chain-expected.json')
const primitives = vector('primitives.json')

// The vectors say only that a case is invalid. These pin the reason, so that none passes by accident.
const DELTA_CODES = {
  DELTA_TOO_LARGE: /^2049 bytes|^over 2048/,
  INSUFFICIENT_WORK: /^one bit short/,
  WRONG_EPOCH: /^another epoch/,
  BAD_OP_COUNT: /^no ops|^nine ops/,
  TOO_MANY_PARENTS: /^nine parents/,
  DUPLICATE_KEY: /^two ops/,
  KEY_MISMATCH: /^key does not/,
  PAYLOAD_MALFORMED: /^payload|of (65|129) bytes|mode 2/,
  NOT_OWNER: /another owner/,
  TAG_NOT_WRITABLE: /^tag 0x/,
  BAD_SIGNATURE: /signature|-order|^S is not/,
  DELTA_MALFORMED: /^trailing|^truncated|^type tag|^empty/,
}

const CHECKPOINT_CODES = {
  WRONG_PREV_ROOT: /^wrong prev_root/,
  WRONG_BATCH_COMMIT: /^wrong batch/,
  WRONG_CUT_COMMIT: /cut/,
  WRONG_ROOT: /^wrong root/,
  WRONG_CHECKPOINT_EPOCH: /^another epoch/,
  WRONG_META: /meta/,
  DELTA_MISSING: /^a delta is missing/,
  BAD_CHECKPOINT_SIGNATURE: /^flipped/,
  CHECKPOINT_MALFORMED: /^trailing byte$/,
  INSUFFICIENT_WORK: /too little work/,
  BAD_SIGNATURE: /a bad signature/,
  OVER_CAP: /^seventeen/,
  WRONG_KEY_SET: /untouched|not listed/,
  PROOF_MISMATCH: /shown absent|sibling is missing/,
  PROOF_MALFORMED: /./,
}

const codeFor = (codes, why) => Object.keys(codes).find((code) => codes[code].test(why))

const hashes = hashing.available()
const signers = signatures.available()
const pairs = Array.from({ length: Math.max(hashes.length, signers.length) }, (_, i) => [
  hashes[i % hashes.length],
  signers[i % signers.length],
])

describe.each(pairs)('with %s hashes and %s signatures', (hash, signature) => {
  const chain = new TestChain()

  beforeAll(() => {
    hashing.use(hash)
    signatures.use(signature)
    for (const line of chainLines) chain.apply(verifyEpoch(chain.open, epochBytes(line)))
  })
  afterAll(() => {
    hashing.use()
    signatures.use()
  })

  test('genesis has the transcript of §4.9', () => {
    expect(GENESIS.prevTranscript).toEqual(H('tr_genesis', new Uint8Array(32)))
  })

  test.each(vector('deltas.json'))('delta: $why', ({ why, bytes, valid, ...derived }) => {
    const admission = admit(fromHex(bytes), GENESIS, new DeltaBuffer())
    if (!valid) return expect(admission.code).toBe(codeFor(DELTA_CODES, why) ?? 'a known code')
    expect(admission.verdict).toBe('accept')
    const { delta, ticket, z, reqbits, surplus } = admission.bid
    expect({
      canonical: toHex(delta.bytes),
      id: toHex(delta.id),
      category: delta.category,
      cost: delta.cost,
      ticket: toHex(ticket),
      z,
      reqbits,
      surplusClip: surplus,
      tie: toHex(tieOf(admission.bid)),
    }).toEqual(derived)
  })

  test('every epoch of the chain has its id, root, transcript and thresholds', () => {
    const actual = chain.epochs.map(({ epoch, id, root, transcript, thresholds }) => ({
      epoch,
      id: toHex(id),
      root: toHex(root),
      transcript: toHex(transcript),
      thresholds,
    }))
    expect(actual).toEqual(expected.epochs)
  })

  test('the chain ends in the expected state', () => {
    const entries = [...entriesAfter(chain.tree, new Uint8Array(32))]
    expect(Object.fromEntries(entries.map(({ key, value }) => [toHex(key), toHex(value)]))).toEqual(
      expected.state,
    )
    expect(toHex(chain.tree.root.top)).toBe(expected.epochs.at(-1).root)
  })

  test('the builder reproduces each checkpoint, its key and signature aside', () => {
    const rebuilt = new TestChain()
    for (const line of chainLines) {
      const deltas = epochBytes(line).deltas.map(decodeDelta).reverse()
      const { checkpoint } = rebuilt.add(deltas)
      expect(toHex(checkpoint).slice(0, -192)).toBe(line.checkpoint.slice(0, -192))
    }
  })

  test('the valid successor is accepted', () => {
    expect(verifyEpoch(chain.open, epochBytes(vector('bad-checkpoints.json').valid)).epoch).toBe(20)
  })

  test.each(vector('bad-checkpoints.json').invalid)('checkpoint: $why', (line) => {
    expect(codeOf(() => verifyEpoch(chain.open, epochBytes(line)))).toBe(codeFor(CHECKPOINT_CODES, line.why))
  })

  test('rivals are ranked as §15.2 says', () => {
    const scores = vector('selection.json').map((line) => verifyEpoch(chain.open, epochBytes(line)).score)
    for (const [i, a] of scores.entries()) {
      for (const [j, b] of scores.entries())
        expect(Math.sign(compareScores(a, b)) || 0).toBe(Math.sign(j - i))
    }
  })

  test('Merkle roots (§13.1)', () => {
    for (const { leaves, root } of primitives.merkleRoots) {
      expect(toHex(merkleRoot(leaves.map((leaf) => fromHex(leaf))))).toBe(root)
    }
  })

  test('neighbours (§4.1)', () => {
    expect(neighbours(fromHex(primitives.neighbors.vertex)).map(toHex)).toEqual(
      primitives.neighbors.neighbors,
    )
  })

  test.each(primitives.diffusion)('diffusion to $q32 (J10)', ({ epoch, vertex, q32 }) => {
    const signals = new Map()
    for (const near of neighbourhood(fromHex(vertex))) {
      const value = getValue(chain.tree, keyOf(SIG, { epoch, vertex: near }))
      if (value) signals.set(toHex(near), SIG.value.decode(value)[0].b)
    }
    expect(diffusion(fromHex(vertex), signals)).toBe(BigInt(q32))
  })

  test('multiproofs are made and read byte for byte (§14.4)', () => {
    for (const { keys: hexKeys, proof } of primitives.proofs) {
      const keys = hexKeys.map((key) => fromHex(key)).sort(compare)
      expect(toHex(encodeMultiproof(prove(chain.tree, keys)))).toBe(proof)
      const values = provedValues(fromHex(proof), chain.head.root, keys)
      expect(values.map((value) => value && toHex(value))).toEqual(
        keys.map((key) => expected.state[toHex(key)] ?? null),
      )
    }
  })
})
