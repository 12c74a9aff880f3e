import { createHash, createPublicKey, randomBytes, verify } from 'node:crypto'
import { compactVerify, createLocalJWKSet } from 'jose'
import { describe, expect, onTestFinished, test } from 'vitest'
import * as z from 'zod'
import { toHex } from '../../../src/core/bytes.ts'
import { checkBundle } from '../../../src/exports/attest.ts'
import { allRows, rekorEntry } from '../../../src/logs/attest/client/rekor.ts'
import { AttestationLog } from '../../../src/logs/attest/host/log.ts'
import { canonicalJson } from '../../../src/logs/attest/rules/canonical.ts'
import { checkRoot } from '../../../src/logs/attest/rules/signed.ts'
import { extendsRoot } from '../../../src/logs/attest/rules/verify.ts'
import { attestNode, logAt, statement } from '../../support/attestations.ts'
import { nodeProcess } from '../../support/processes.ts'
import { scratchDir } from '../../support/scratch.ts'
import { hasPublicVectors, publicVector } from '../../support/vectors.ts'

const sha = (...parts) => parts.reduce((state, part) => state.update(part), createHash('sha256')).digest()

describe.skipIf(!hasPublicVectors)('the public vectors', () => {
  test.each(['arrays', 'french', 'structures', 'unicode', 'values', 'weird'])('RFC 8785: %s', (name) => {
    const [input, output] = ['input', 'output'].map((side) => publicVector(`rfc8785/${name}.${side}.json`))
    expect(canonicalJson(JSON.parse(input))).toBe(output.trim())
  })

  test("the authors' signed root verifies, and not once it is changed", () => {
    const { root, key } = JSON.parse(publicVector('mnemom-signed-root.json'))
    checkRoot(root, { keys: [key] })
    expect(() => checkRoot({ ...root, tree_size: 1338 }, { keys: [key] })).toThrow(/signature of the root/)
  })
})

test("for every size up to 70, each proof is that of the specification's layers", async () => {
  const log = await AttestationLog.open(scratchDir(), randomBytes(32))
  onTestFinished(() => log.close())
  const [leaves, roots] = [[], []]
  for (let size = 1; size <= 70; size++) {
    const { agent_id, card_kind, composed_at, content_hash, version } = await log.append(statement(size))
    leaves.push(sha('\0', JSON.stringify({ agent_id, card_kind, composed_at, content_hash, version })))
    const layers = [leaves]
    for (let layer = leaves; layer.length > 1; layers.push(layer))
      layer = layer.flatMap((hash, i, all) =>
        i % 2 ? [] : [all[i + 1] ? sha('\x01', hash, all[i + 1]) : hash],
      )
    roots.push(log.root)
    expect(log.root.root_hash).toBe(layers.at(-1)[0].toString('hex'))
    for (let i = 0; i < size; i++) {
      const hashes = layers.flatMap((layer, level) => {
        const sibling = layer[(i >> level) ^ 1]?.toString('hex')
        return sibling ? { sibling, position: (i >> level) & 1 ? 'left' : 'right' } : []
      })
      const expected = { leaf_hash: leaves[i].toString('hex'), log_index: i + 1, tree_size: size, hashes }
      expect(log.prove(log.stored(i + 1).entry).inclusion_proof).toEqual(expected)
      expect(extendsRoot(roots[i], log.root, log.consistency(i + 1, size).map(toHex))).toBe(true)
    }
  }
})

test('the routes find the card in force, refuse what is wrong, and never change a row', async () => {
  const { log, http, url } = await attestNode()
  const odd = 'did:web:example.com/agents/ü 7?#'
  const rows = []
  for (const row of [
    statement(10),
    statement(20),
    statement(15, { card_kind: 'protection' }),
    statement(5, { composed_at: '2024-01-05T00:00:00.123456+00:00' }),
    statement(1, { agent_id: odd }),
  ])
    rows.push(await log.append(row))
  expect(await log.append(statement(10, { composed_at: '2025-01-01T00:00:00Z' }))).toEqual(rows[0])
  expect(rows[3].composed_at).toBe('2024-01-05T00:00:00.123456+00:00')

  const indexAt = async (query) => (await http(`/log/agent-7?${query}`)).entry?.log_index
  expect(await indexAt('at=&card_kind=')).toBe(2)
  expect(await indexAt('at=2024-01-16')).toBe(3)
  expect(await indexAt('at=2024-01-16&card_kind=alignment')).toBe(1)
  expect(await indexAt('at=2024-01-10T00:00:00Z')).toBe(1)
  expect(await indexAt('at=2024-01-10T00:59:59+01:00')).toBe(4)
  expect((await log.get(odd)).entry).toEqual(rows[4])
  expect((await http('/log/agent-7/recent?limit=2&before=4')).entries).toEqual([rows[2], rows[1]])
  for (const [path, status] of [
    ['/log/agent-7?at=2024-01-01', 404],
    ['/log/agent-7?at=1960-01-01', 404],
    ['/log/agent-7?at=yesterday', 400],
    ['/log/agent-7?card_kind=other', 400],
    ['/log/agent-7/5', 404],
    ['/log/agent-7/0', 404],
    ['/log/agent-7/2?tree_size=1', 400],
    ['/consistency?first=3&second=6', 400],
  ])
    expect([path, (await http(path)).status]).toEqual([path, status])
  for (const wrong of [
    { version: 0 },
    { composed_at: '2024-02-30T00:00:00Z' },
    { content_hash: 'ab' },
    { log_index: 1 },
  ])
    await expect(log.append(statement(1, wrong))).rejects.toMatchObject({ code: 'BAD_REQUEST' })
  for (const [method, status] of [
    ['POST', 401],
    ['PUT', 404],
    ['DELETE', 404],
  ])
    expect(
      (await fetch(`${url}/v1/transparency/log`, { method, body: JSON.stringify(statement(2)) })).status,
    ).toBe(status)

  const { status: _, ...schema } = await http('/schema.json')
  expect(schema).toMatchObject({ $schema: expect.stringContaining('2020-12'), additionalProperties: false })
  expect(schema.required).toEqual(Object.keys(rows[0]))
  expect(z.fromJSONSchema(schema).safeParse(rows[3]).success).toBe(true)
  const { payload, protectedHeader } = await compactVerify(
    rows[0].signed_attestation,
    createLocalJWKSet(await log.keys()),
  )
  const { agent_id: sub, ...card } = statement(10)
  const claims = JSON.parse(Buffer.from(payload))
  expect(protectedHeader).toEqual({ alg: 'EdDSA', typ: 'AAP-Attestation/v1', kid: rows[0].signing_key_id })
  expect(claims).toEqual({
    typ: 'AAP-Attestation/v1',
    iss: expect.any(String),
    sub,
    iat: claims.iat,
    exp: claims.iat + 3600,
    ...card,
  })
})

test('the verifier names each forgery, and a row of a retired key still verifies', async () => {
  const { log, store } = await attestNode()
  for (let n = 1; n <= 5; n++) await log.append(statement(n))
  const first = await log.get('agent-7', { index: 2 })
  await log.rotateKey()
  const other = await log.append(statement(6))
  const good = await log.get('agent-7', { index: 2 })
  expect(good.entry.signing_key_id).not.toBe(good.root.signing_key_id)
  expect(checkBundle(good).entry).toEqual(first.entry)

  const withEntry = (more) => ({ ...good, entry: { ...good.entry, ...more } })
  const withProof = (more) => ({ ...good, inclusion_proof: { ...good.inclusion_proof, ...more } })
  const [header, claims] = good.entry.signed_attestation.split('.')
  const none = Buffer.from(
    JSON.stringify({ ...JSON.parse(Buffer.from(header, 'base64url')), alg: 'none' }),
  ).toString('base64url')
  const { hashes } = good.inclusion_proof
  for (const [forged, cause] of [
    [withEntry({ content_hash: other.content_hash }), /its content_hash is/],
    [withEntry({ agent_id: 'agent-8' }), /its agent_id is/],
    [withEntry({ card_kind: 'protection' }), /its card_kind is/],
    [withEntry({ version: 3 }), /its version is/],
    [withEntry({ composed_at: '2024-01-02T00:00:00Z' }), /its composed_at is/],
    [withEntry({ signing_key_id: other.signing_key_id }), /its signing_key_id is/],
    [withEntry({ integrated_time: '2024-01-02T00:00:00Z' }), /integrated_time/],
    [withEntry({ merkle_leaf_hash: other.merkle_leaf_hash }), /leaf hash/],
    [withEntry({ tree_size_after: 3 }), /tree_size_after/],
    [withEntry({ log_index: 1 }), /log_index/],
    [withEntry({ note: 'x' }), /"note"/],
    [withEntry({ signed_attestation: other.signed_attestation }), /for another row/],
    [withEntry({ signed_attestation: `${none}.${claims}.` }), /alg is "none"/],
    [
      withEntry({ signed_attestation: `${header}.${claims}.${other.signed_attestation.split('.')[2]}` }),
      /signature of the attestation/,
    ],
    [withEntry({ signed_attestation: 'junk' }), /not a compact JWS/],
    [withProof({ hashes: hashes.with(1, { ...hashes[1], position: 'left' }) }), /position of hash 2/],
    [
      withProof({ hashes: hashes.with(1, { ...hashes[1], sibling: hashes[0].sibling }) }),
      /does not lead to the signed root/,
    ],
    [{ ...good, jwks: first.jwks }, /the root is signed by the unknown key/],
    [{ ...good, jwks: { keys: good.jwks.keys.slice(0, 1) } }, /the attestation is signed by the unknown key/],
    [{ ...good, root: undefined }, /root is missing/],
    [{ ...good, root: { ...good.root, signature: undefined } }, /root is unsigned/],
    [{ ...good, root: { ...good.root, published_at: '' } }, /signature of the root/],
    [{ ...first, root: good.root, jwks: good.jwks }, /no consistency proof/],
  ])
    expect(() => checkBundle(forged)).toThrow(cause)

  const anchored = await log.get('agent-7', { index: 6, anchored: true })
  const { epoch } = anchored.anchor.receipt
  const networkRoot = store.entry(epoch).root
  expect(checkBundle(anchored, { networkRoot }).anchored.epoch).toBe(epoch)
  expect(() => checkBundle({ ...first, anchor: anchored.anchor }, { networkRoot })).toThrow(
    /does not commit to this head/,
  )
  expect(() => checkBundle(good, { networkRoot })).toThrow(/no anchor receipt/)
  expect(() => checkBundle(anchored, { networkRoot: new Uint8Array(32) })).toThrow(/not the trusted one/)

  const entries = []
  for await (const [row, keys] of allRows(log)) entries.push(rekorEntry(row, keys))
  expect(entries.map(({ LogIndex }) => LogIndex)).toEqual([1, 2, 3, 4, 5, 6])
  expect(entries[4].Verification.InclusionProof).toMatchObject({
    TreeSize: 5,
    RootHash: first.root.root_hash,
  })
  for (const { envelope, verifiers } of entries.map(({ Body }) => Body.spec)) {
    const payload = Buffer.from(envelope.payload, 'base64')
    const signed = `DSSEv1 ${envelope.payloadType.length} ${envelope.payloadType} ${payload.length} ${payload}`
    const key = createPublicKey(Buffer.from(verifiers[0], 'base64'))
    expect(verify(null, Buffer.from(signed), key, Buffer.from(envelope.signatures[0].sig, 'base64'))).toBe(
      true,
    )
  }
})

test('200 concurrent appends with repeats, and kill -9 among them, leave no gap, no double and every acknowledged row', async () => {
  const dataDir = scratchDir()
  const acknowledged = []
  let lastRoot
  for (let round = 0; ; round++) {
    const node = await nodeProcess(dataDir, ['--attest'])
    const log = logAt(node)
    lastRoot = await log.root({ since: lastRoot })
    const rows = []
    for await (const [{ entry }] of allRows(log)) rows.push(entry)
    expect(new Set(rows.map(({ version }) => version)).size).toBe(rows.length)
    for (const row of acknowledged) expect(rows[row.log_index - 1]).toEqual(row)
    if (round === 3) return expect(rows.length).toBeGreaterThanOrEqual(45)

    let answers = 0
    const appends = Array.from({ length: 200 }, async (_, i) => {
      const { entry } = await node.client.json('/v1/transparency/log', statement(1 + 100 * round + (i >> 1)))
      acknowledged.push(entry)
      if (++answers === 30 + 40 * round) node.child.kill('SIGKILL')
    })
    await Promise.allSettled(appends)
    expect((await node.exited).code).toBe('SIGKILL')
  }
})
