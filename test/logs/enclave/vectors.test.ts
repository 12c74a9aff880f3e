import { afterAll, afterEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { fromHex, toHex } from '../../../src/core/bytes.ts'
import { encodeCanonical } from '../../../src/core/cbor.ts'
import { curve } from '../../../src/core/crypto/secp256k1.ts'
import { rootHash } from '../../../src/core/sparse-tree/nodes.ts'
import { Sessions } from '../../../src/logs/enclave/host/sessions.ts'
import { readCommit, signCommit } from '../../../src/logs/enclave/rules/commit.ts'
import { readEvent } from '../../../src/logs/enclave/rules/event.ts'
import { createIdentity } from '../../../src/logs/enclave/rules/identity.ts'
import { extendsHead, isInBundle, isInLog, signHead } from '../../../src/logs/enclave/rules/log.ts'
import { openSession, pushKey } from '../../../src/logs/enclave/rules/session.ts'
import { proveState, stateHashFrom, stateKey } from '../../../src/logs/enclave/rules/state-tree.ts'
import { EnclaveStore } from '../../../src/logs/enclave/store/enclave-store.ts'
import { replay } from '../../../src/logs/enclave/store/replay.ts'
import { codeFrom } from '../../support/enclaves.ts'
import { scratchDir } from '../../support/scratch.ts'
import { encVector, hasPublicVectors, publicVector } from '../../support/vectors.ts'

const { secrets, steps } = encVector('log')
const proofs = encVector('proofs')
const events = steps.flatMap(({ event }) => event ?? [])
const id = events[0].enclave
const as = (name) => createIdentity(secrets[name])

async function storeOf(signer) {
  const store = await EnclaveStore.open(scratchDir(), signer)
  onTestFinished(() => store.close())
  return store
}

afterEach(() => vi.useRealTimers())
afterAll(() => curve.use())

describe.each(curve.available())('with %s', (name) => {
  test('a sequencer makes every event of the log byte for byte, and refuses every refused commit', async () => {
    curve.use(name)
    const store = await storeOf(as('sequencer'))
    const authors = new Map(Object.keys(secrets).map((who) => [as(who).publicKey, as(who)]))
    for (const { why, event, commit = event, error, state_hash } of steps) {
      if (event) vi.setSystemTime(event.timestamp)
      const parsed = readCommit(commit)
      expect(signCommit(authors.get(commit.from), commit), why).toEqual(parsed)
      const made = store.write((edit) =>
        edit.on(parsed, edit.signer.publicKey, (log) => log.sequence(parsed)),
      )
      if (error) expect(await codeFrom(made), why).toBe(error)
      else expect([await made, toHex(rootHash(store.log(id).state()))], why).toEqual([event, state_hash])
    }
    vi.setSystemTime(proofs.sth.t)
    await store.write((edit) => edit.log(id).closeIdle(proofs.sth.ts - 1))
    expect(store.log(id).head.signed.sth).toEqual(proofs.sth)
  })

  test('read tokens, their keys and the push key', () => {
    curve.use(name)
    const { queries, push } = encVector('encryption')
    const sequencer = as('sequencer')
    for (const { identity, expires, token, query_key, response_key, plaintext, request } of queries) {
      vi.setSystemTime(1000 * expires - 1000)
      const session = openSession(as(identity), sequencer.publicKey, id, 1000 * expires)
      expect([session.token, toHex(session.query), toHex(session.response)]).toEqual([
        token,
        query_key,
        response_key,
      ])
      expect(new Sessions({ signer: sequencer, now: Date.now }).open(request).content).toEqual(
        JSON.parse(plaintext),
      )
    }
    expect(toHex(pushKey(sequencer, push.to))).toBe(push.key)
  })

  test.skipIf(!hasPublicVectors)('the public BIP-340 vectors', () => {
    const backend = curve.use(name)
    const rows = publicVector('bip340.csv').trim().split(/\r?\n/).slice(1)
    expect(rows.length).toBeGreaterThan(14)
    for (const row of rows) {
      const cells = row.split(',')
      const [secret, key, auxiliary, message, signature] = cells.slice(1, 6).map((cell) => fromHex(cell))
      if (secret.length > 0) expect(backend.sign(message, secret, auxiliary), row).toEqual(signature)
      expect(backend.verify(signature, message, key), row).toBe(cells[6] === 'TRUE')
    }
  })
})

test('a replay in one batch gives the bundles and every proof', async () => {
  const store = await storeOf(createIdentity())
  await replay(store, id, events.map(readEvent))
  expect(
    await store.write((edit) =>
      edit.log(id).adopt({ sth: proofs.sth, sequencer: as('sequencer').publicKey }),
    ),
  ).toBe(true)
  const log = store.log(id)
  const headAt = (ts) => ({ ts, r: proofs.bundles[ts - 1].root })
  expect(signHead(as('sequencer'), proofs.sth.t, 7, log.bundleTree.root(7))).toEqual(proofs.sth)
  for (const [i, { events: ids, events_root, state_hash, members }] of proofs.bundles.entries()) {
    expect(log.inclusion(i, 7)).toMatchObject({ events_root, state_hash })
    const { firstSeq, endSeq } = log.bundle(i)
    for (const { ei, s } of members) {
      expect(log.eventsTree(firstSeq, endSeq).siblings(ei)).toEqual(s)
      expect(isInBundle(ids[ei], { ei, s }, events_root)).toBe(true)
    }
  }
  for (const { ts, li, p } of proofs.inclusion)
    expect([log.inclusion(li, ts).p, isInLog(log.inclusion(li, ts), headAt(ts))]).toEqual([p, true])
  for (const { ts1, ts2, p } of proofs.consistency)
    expect([log.consistency(ts1, ts2), extendsHead(headAt(ts1), headAt(ts2), p)]).toEqual([p, true])
  for (const { namespace, key, k, v, b, s } of proofs.state) {
    expect(proveState(log.state(6), stateKey(namespace, key))).toEqual({ k, v, b, s })
    expect(stateHashFrom({ k, v, b, s })).toBe(proofs.bundles[6].state_hash)
    expect([stateHashFrom({ k, v, b, s: s.slice(1) }), stateHashFrom({ k, v, b, s: [...s, s[0]] })]).toEqual([
      null,
      null,
    ])
  }
})

test.skipIf(!hasPublicVectors)("RFC 8949's examples of unsigned integers, strings and arrays", () => {
  const isOurs = (value) =>
    typeof value === 'string' ||
    (Number.isSafeInteger(value) && value >= 0) ||
    (Array.isArray(value) && value.every(isOurs))
  const examples = JSON.parse(publicVector('cbor-appendix-a.json')).filter(
    ({ roundtrip, hex }) => roundtrip && /^[0-1,4-9]/.test(hex),
  )
  let checked = 0
  for (const { hex, decoded, diagnostic } of examples) {
    const value = hex.startsWith('1b')
      ? BigInt(`0x${hex.slice(2)}`)
      : diagnostic
        ? fromHex(diagnostic.slice(2, -1))
        : decoded
    if (!(isOurs(value) || typeof value === 'bigint' || value instanceof Uint8Array)) continue
    expect(toHex(encodeCanonical(value))).toBe(hex)
    checked++
  }
  expect(checked).toBeGreaterThan(20)
})
