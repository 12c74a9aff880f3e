// Each MUST of the specification's data model, by its section.
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { blake3 } from '@noble/hashes/blake3.js'
import { decode } from 'cbor-x'
import { flattenedVerify, importJWK, jwtVerify } from 'jose'
import { expect, test } from 'vitest'
import { fromHex, toHex } from '../../../src/core/bytes.ts'
import { encodeCanonical } from '../../../src/core/cbor.ts'
import { signText } from '../../../src/core/jws.ts'
import { EVERYTHING, issueToken } from '../../../src/logs/evidence/rules/capability.ts'
import { didOf, keyOfDid, opIdOf } from '../../../src/logs/evidence/rules/ids.ts'
import { completeOp, draftOp, encodeOp, readOp, sanitizeOp } from '../../../src/logs/evidence/rules/op.ts'
import { MAX_WAITING } from '../../../src/logs/evidence/store/inbox.ts'
import { toDot, toPage } from '../../../src/logs/evidence/views/graph.ts'
import { codeFrom } from '../../support/enclaves.ts'
import {
  all,
  calendar,
  contact,
  isOnDisk,
  meeting,
  pairedWith,
  SAMPLE,
  saved,
  testMesh,
} from '../../support/meshes.ts'

const CLAIM = {
  type: 'claim',
  subject: null,
  predicate: 'likes',
  object: 'tea',
  status: 'Hint',
  confidence: 50,
}
let logical = 0
/** An op that the device's own checks have not seen. */
function rawOp({ device }, payload, supports = [], more = {}) {
  const timestamp = [Date.now() + 1000, logical++, device.node]
  const [op, toSign] = draftOp({ timestamp, authority: device.grant().op.op_id, supports, payload, ...more })
  return completeOp(op, signText(device.signer, toSign))
}
const codesOf = async (mesh, ...ops) =>
  (await mesh.receive(ops.map(encodeOp))).refused.map(({ code }) => code)
const jwkOf = (node) =>
  importJWK({ kty: 'OKP', crv: 'Ed25519', x: Buffer.from(node, 'hex').toString('base64url') }, 'EdDSA')

test('§2, §3.1, §4.1: ids, hashes and signatures have their forms, as other libraries read them', async () => {
  const mesh = await testMesh()
  const [id] = (await mesh.ingest([SAMPLE])).added
  const [announcement, ingest] = (await all(mesh.ops())).map((bytes) => decode(bytes))
  expect(Object.keys(ingest).sort()).toEqual([
    'author',
    'authority',
    'op_id',
    'payload',
    'signature',
    'supports',
    'timestamp',
  ])
  expect(ingest.op_id).toMatch(/^[0-7][0-9A-HJKMNP-TV-Z]{25}$/)
  expect(opIdOf([1469918176385, 0, '0'.repeat(64)])).toBe('01ARYZ6S410000000000000000')
  expect(didOf('3b6a27bcceb6a42d62a3a8d02a6f0d73653215771de243a63ac048a18b59da29')).toBe(
    'did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp',
  )
  const content = Buffer.concat(await all(await mesh.content(id)))
  expect(ingest.payload).toMatchObject({
    source_type: 'calendar',
    source_anchor: 'choir@example.org',
    content_hash: Buffer.from(blake3(content)),
  })

  const [header, , signature] = ingest.signature.split('.')
  const payload = Buffer.from(encodeCanonical({ ...ingest, signature: null })).toString('base64url')
  const { protectedHeader } = await flattenedVerify(
    { protected: header, payload, signature },
    await jwkOf(mesh.node),
  )
  expect(protectedHeader).toEqual({ alg: 'EdDSA', kid: mesh.node })
  const user = keyOfDid(mesh.user)
  const token = await jwtVerify(announcement.payload.token, await jwkOf(toHex(user)))
  expect(token.payload).toMatchObject({ iss: mesh.user, aud: didOf(mesh.node), prf: [] })

  // An id of one kind does not pass for another.
  const [claim] = await mesh.list('claims')
  expect(await codeFrom(mesh.forget(claim.id))).toBe('NOT_EVIDENCE')
  expect(await codeFrom(mesh.write({ type: 'confirm' }, [id]))).toBe('BAD_SUPPORTS')
  expect(await codeFrom(mesh.merge(claim.id, id))).toBe('NOT_LIVE')
})

test('§1, §3.2, §5: bytes may be absent and are checked when present, and projections come from the log alone', async () => {
  const mesh = await testMesh()
  // Only a large item is a file of its own.
  const sample = saved(
    'a.ics',
    readFileSync(SAMPLE, 'utf8').replace('SUMMARY', `COMMENT:${'la '.repeat(9000)}\r\nSUMMARY`),
  )
  const [id] = (await mesh.ingest([sample])).added
  const { content_hash } = mesh.detail.record(id)
  const blob = `${mesh.dir}/evidence/blobs/${content_hash.slice(0, 2)}/${content_hash}`
  writeFileSync(blob, readFileSync(blob, 'utf8').replace('Choir', 'Chess'))
  expect(await codeFrom(mesh.content(id))).toBe('CONTENT_DIFFERS')
  expect((await mesh.verify()).problems).toEqual([expect.stringContaining('do not have its hash')])
  rmSync(blob)
  expect(await mesh.content(id)).toBeNull()
  const [before, claims] = [await mesh.verify(), await mesh.list('claims')]
  expect(before).toMatchObject({ problems: [], present: 1, absent: 1 })
  await mesh.close()

  rmSync(`${mesh.dir}/evidence/projections`, { recursive: true })
  const again = await testMesh({}, mesh.dir)
  expect([await again.digest(), await again.list('claims')]).toEqual([before.digest, claims])
  expect(await again.ingest([sample])).toMatchObject({ added: [], unchanged: 2 })
  expect(await again.verify()).toMatchObject({ ops: before.ops, absent: 0 })
  const { applied } = again.device.projection
  await again.write(CLAIM, [id])
  expect(again.device.projection.applied).toBe(applied + 1)
})

test('§3.3, §6: a tombstone invalidates every kind of dependant, at once, and keeps the ingest op', async () => {
  const mesh = await testMesh()
  const [first, second] = (
    await mesh.take(calendar(meeting('a', 'ada'), meeting('b', 'bob'), meeting('c', 'bob')))
  ).added
  const merge = await mesh.merge(
    mesh.entityId('person', 'mailto:ada@example.org'),
    mesh.entityId('person', 'mailto:bob@example.org'),
  )
  const context = await mesh.inference.context({ query: 'ada' })
  await mesh.write(
    { type: 'snapshot', query: 'ada', text: context.text },
    context.items.map(({ id }) => id),
  )
  expect(await mesh.list('entities')).toMatchObject([{ name: 'bob', aliases: ['ada'] }])

  const { dependants } = await mesh.forget(first)
  const gone = dependants.map((id) => mesh.detail.record(id))
  expect(new Set(gone.map(({ kind }) => kind))).toEqual(
    new Set(['claim', 'mention', 'episode', 'action', 'merge', 'snapshot']),
  )
  expect(gone.filter(({ state }) => state !== 'invalid')).toEqual([])
  expect(dependants).toContain(merge)
  const ops = (await all(mesh.ops())).map(readOp)
  expect(ops.at(-1)).toMatchObject({ supports: [first], payload: { type: 'tombstone', dependants } })
  expect(ops.find(({ op_id }) => op_id === first).payload.type).toBe('ingest')
  expect(await codeFrom(mesh.write(CLAIM, [first]))).toBe('NOT_LIVE')
  expect(await mesh.take(calendar(meeting('a', 'ada')))).toMatchObject({ added: [], forgotten: 1 })

  // A person stays while any source has them.
  await mesh.forget(second)
  expect(await mesh.list('entities')).toMatchObject([{ name: 'bob', aliases: [] }])
  expect((await mesh.take(calendar(meeting('a', 'ada')), 'a.ics', { again: true })).added).toHaveLength(1)
  expect(await mesh.verify()).toMatchObject({ problems: [], present: 2 })
})

test("the user's word beats a machine's in either order, rejection cascades, and a new version replaces the old", async () => {
  const mesh = await testMesh()
  const [evidence] = (await mesh.take(calendar(meeting('a')))).added
  const statusAfter = async (...drafts) => {
    const id = await mesh.write(CLAIM, [evidence])
    for (const draft of drafts)
      await mesh.write(draft, draft.type === 'supersede' ? [id, await mesh.write(CLAIM, [evidence])] : [id])
    return mesh.detail.record(id).status
  }
  const [confirm, reject, disputed] = [
    { type: 'confirm' },
    { type: 'reject' },
    { type: 'status', status: 'Disputed' },
  ]
  expect(await statusAfter(disputed)).toBe('Disputed')
  expect(await statusAfter(confirm, disputed)).toBe('Fact')
  expect(await statusAfter({ type: 'status', status: 'Rejected' }, confirm)).toBe('Fact')
  expect(await statusAfter(reject, { type: 'status', status: 'Claim' })).toBe('Rejected')
  expect(await statusAfter({ type: 'supersede' })).toBe('Superseded')
  expect(await statusAfter(confirm, { type: 'supersede' })).toBe('Fact')
  expect(await statusAfter({ type: 'edit', object: 'coffee' })).toBe('Superseded')
  expect((await mesh.list('claims')).at(-1)).toMatchObject({ status: 'Fact', summary: 'you likes: coffee' })
  expect(await codeFrom(statusAfter({ type: 'status', status: 'Fact' }))).toBe('BAD_FIELD')

  const [own, attends] = await mesh.list('claims')
  await mesh.write(reject, [own.id])
  expect([await mesh.list('episodes'), await mesh.list('actions')]).toEqual([[], []])
  await mesh.write(confirm, [own.id])
  expect(await mesh.summaries('actions')).toEqual(['Prepare for Meeting a'])

  await mesh.write(reject, [attends.id])
  expect(await mesh.take(calendar(meeting('a').replace('T10', 'T11')))).toMatchObject({ updated: 1 })
  expect((await mesh.summaries('claims')).filter((text) => text.includes('Meeting'))).toEqual([
    'you have event: Meeting a',
  ])
  expect(await mesh.summaries('evidence')).toEqual(['calendar: Meeting a, 2030-01-05T11:00:00Z'])
  expect(await mesh.list('episodes')).toHaveLength(1)
  expect((await mesh.forget(evidence)).evidence).toHaveLength(2)
})

test("the user's word on an item holds for its other versions, and for another device's copy", async () => {
  const [one, text] = [await testMesh(), calendar(meeting('a'), meeting('b', 'bob'))]
  const other = await pairedWith(one)
  const { added } = await one.take(text)
  const [, attends] = await one.list('claims')
  await one.write({ type: 'reject' }, [attends.id])
  await one.forget(added[1])
  await other.take(text)
  const edit = await other.write({ type: 'edit', object: 'Tea' }, [(await other.list('claims'))[0].id])
  await other.write({ type: 'status', status: 'Rejected' }, [edit])
  await other.write({ type: 'hide' }, [(await other.list('episodes'))[0].id])
  await one.pull(other)
  await other.pull(one)
  for (const mesh of [one, other])
    expect([await mesh.summaries('claims'), (await mesh.verify()).problems]).toEqual([
      ['you have event: Tea'],
      [],
    ])

  const version = (sequence) => calendar(meeting('a').replace('UID', `SEQUENCE:${sequence}\r\nUID`))
  expect((await one.take(version(5))).updated).toBe(1)
  expect(await one.take(version(1))).toMatchObject({ added: [], unchanged: 1 })
  expect([await one.summaries('claims'), await one.list('episodes')]).toMatchObject([
    ['you have event: Tea'],
    [{ isHidden: true }],
  ])
})

test('a device that fills the mesh with capability ops can still be revoked, and replaced', async () => {
  const mesh = await testMesh()
  const rogue = await pairedWith(mesh, { name: 'rogue' })
  const { op } = rogue.device.grant()
  await mesh.pull(rogue)
  await mesh.receive(
    Array.from({ length: 1030 }, () => encodeOp(rawOp(rogue, op.payload, [], { authority: op.authority }))),
  )
  expect(await mesh.revoke('rogue')).toHaveLength(1)
  expect((await pairedWith(mesh)).devices.filter(({ isRevoked }) => !isRevoked)).toHaveLength(2)
})

test('§5: each projection answers its own question', async () => {
  const now = Date.UTC(2030, 0, 4, 10)
  const mesh = await testMesh({ now: () => now })
  await mesh.take(calendar(meeting('a', 'ada', '<b>"Tea"</b>'), meeting('b', 'bob')))
  await mesh.take(contact('ada'), 'a.vcf')
  const [best, ...rest] = await mesh.salience.today({ now, days: 10 })
  expect(best.summary).toBe('<b>"Tea"</b>')
  expect(best.parts).toEqual({ upcoming: 0.9, openLoop: 1, recency: 1, corroboration: 1, affinity: 0.2 })
  expect(best.score).toBeCloseTo(0.25 * 0.9 + 0.25 + 0.2 + 0.2 + 0.1 * 0.2)
  expect(await mesh.salience.today({ now: now + 2 * 86_400_000 })).toEqual([])
  await mesh.write({ type: 'hide' }, [best.id])
  expect(await mesh.salience.today({ now, days: 10 })).toEqual(rest)
  expect(mesh.detail.record(best.id)).toMatchObject({ state: 'live', isHidden: true })

  for (const budget of [1, 20, 60, 1000]) {
    const { text, tokens, items, omitted } = await mesh.inference.context({ now, budget })
    expect([tokens <= budget, items.length + omitted, text.includes('<b>')]).toEqual([true, 3, false])
    for (const { sources } of items)
      expect(sources.map((id) => mesh.detail.record(id).kind)).toEqual(['evidence'])
  }
  const graph = await mesh.graph.around(best.id)
  expect(graph.nodes.map(({ kind }) => kind)).toEqual(['evidence', 'claim', 'mention', 'episode', 'action'])
  expect(toDot(graph)).toContain('<b>\\"Tea\\"</b>')
  expect(toPage(graph)).not.toContain('<b>')
})

test('§4, §6, §7: unsigned, forged, unauthorised and cycle-making ops are each refused with their reason', async () => {
  const mesh = await testMesh()
  const [event] = (await mesh.take(calendar(meeting('a')))).added
  const [card] = (await mesh.take(contact('ada'), 'a.vcf')).added
  const full = await pairedWith(mesh)
  const limited = await pairedWith(mesh, {
    source_types: ['calendar'],
    predicates: ['likes'],
    time_range: [0, Date.now() + 600_000],
  })
  const reader = await pairedWith(mesh, { actions: ['read'], resources: ['evidence', 'claim'] })
  const stranger = await testMesh()
  for (const device of [full, limited, reader]) await mesh.pull(device)
  const digest = await mesh.digest()

  const good = rawOp(full, CLAIM, [event])
  const token = (from, scope) =>
    issueToken(from.device.signer, { node: stranger.node, name: '' }, scope, from.device.grant().token.hash)
  const [late, later] = [1, 2].map((n) => [Date.now() + 5000, n, full.node])
  const root = mesh.device.grant()
  const filter = { by: full.node, authority: full.device.grant().op.op_id, rules: ['text'] }
  for (const [op, code, reason] of [
    [{ ...good, signature: null }, 'UNSIGNED', /no signature/],
    [sanitizeOp(good, full.device.signer, filter), 'UNSIGNED', /takes only originals/],
    [{ ...good, payload: { ...CLAIM, object: 'gin' } }, 'FORGED', /not that of/],
    [{ ...good, signature: rawOp(limited, CLAIM, [event]).signature }, 'FORGED', /not that of/],
    [readOp((await all(stranger.ops()))[0]), 'UNAUTHORISED', /not the user's/],
    [
      rawOp(stranger, CLAIM, [event], { authority: good.authority }),
      'UNAUTHORISED',
      /no capability of its own/,
    ],
    [
      rawOp(full, CLAIM, [event], { authority: full.device.grant().op.authority }),
      'UNAUTHORISED',
      /not announced/,
    ],
    [rawOp(reader, CLAIM, [event]), 'UNAUTHORISED', /the action "write"/],
    [rawOp(limited, CLAIM, [card]), 'UNAUTHORISED', /the source type "contact"/],
    [
      rawOp(limited, { type: 'tombstone', dependants: [] }, [card]),
      'UNAUTHORISED',
      /the source type "contact"/,
    ],
    [rawOp(limited, { ...CLAIM, predicate: 'hates' }, [event]), 'UNAUTHORISED', /the predicate "hates"/],
    [
      rawOp(limited, CLAIM, [event], { timestamp: [Date.now() + 700_000, 0, limited.node] }),
      'UNAUTHORISED',
      /that time/,
    ],
    [
      rawOp(limited, { type: 'delegate', token: token(limited, EVERYTHING) }),
      'UNAUTHORISED',
      /wider than its parent/,
    ],
    [rawOp(limited, { type: 'delegate', token: token(full, EVERYTHING) }), 'UNAUTHORISED', /not chained/],
    [
      rawOp(full, { type: 'revoke', token_hash: fromHex(root.token.hash) }, [root.op.op_id]),
      'UNAUTHORISED',
      /may revoke only/,
    ],
    [rawOp(full, CLAIM, [opIdOf(late)], { timestamp: late }), 'CYCLE', /cycle/],
    [rawOp(full, CLAIM, [opIdOf(later)], { timestamp: late }), 'CYCLE', /cycle/],
    [rawOp(full, CLAIM, []), 'BAD_SUPPORTS', /at least one record/],
    [rawOp(full, { ...CLAIM, subject: event }, [event]), 'BAD_SUPPORTS', /none of its supports creates/],
  ])
    expect((await mesh.receive([encodeOp(op)])).refused).toMatchObject([
      { code, reason: expect.stringMatching(reason) },
    ])
  expect(
    (await mesh.receive([Uint8Array.of(...encodeOp(good), 0), Uint8Array.of(0x9f)])).refused.map(
      ({ code }) => code,
    ),
  ).toEqual(['MALFORMED', 'MALFORMED'])
  expect(await mesh.digest()).toBe(digest)

  // §4.3, and then §4.2.
  expect((await mesh.receive([good, good].map(encodeOp))).added).toBe(1)
  const once = await mesh.digest()
  expect(
    await codesOf(
      mesh,
      good,
      rawOp(full, { ...CLAIM, object: 'gin' }, [event], { timestamp: good.timestamp }),
    ),
  ).toEqual(['INTEGRITY_FAILURE'])
  expect(await mesh.verify()).toMatchObject({ digest: once, problems: [expect.stringContaining(good.op_id)] })
})

test('§7: authority is judged at the time of the op, and a revocation is transitive', async () => {
  let clock = Date.now()
  const options = { now: () => clock }
  const mesh = await testMesh(options)
  const [event] = (await mesh.take(calendar(meeting('a')))).added
  const child = await pairedWith(mesh, { name: 'child' }, options)
  const grandchild = await pairedWith(child, {}, options)
  await grandchild.pull(mesh)
  const before = await grandchild.write(CLAIM, [event])
  const witness = await pairedWith(mesh, {}, options)
  clock += 1000
  await mesh.pull(child)
  expect(await mesh.revoke('child')).toHaveLength(2)
  clock += 1000
  const after = await grandchild.write(CLAIM, [event])
  expect((await mesh.pull(grandchild)).refused).toMatchObject([{ id: after, code: 'REVOKED' }])
  expect(mesh.detail.record(before).state).toBe('live')

  // One that hears of the op first ends the same.
  await witness.pull(grandchild)
  expect(witness.detail.record(after).state).toBe('live')
  await witness.pull(mesh)
  expect(await witness.verify()).toMatchObject({ problems: [], digest: await mesh.digest() })
  await grandchild.pull(mesh)
  expect(await codeFrom(grandchild.write(CLAIM, [event]))).toBe('REVOKED')
})

test('an op from over an hour ahead, or before its supports, waits in a bounded queue and does not move the clock', async () => {
  let clock = Date.now()
  const mesh = await testMesh({ now: () => clock })
  const other = await pairedWith(mesh)
  const [event] = (await other.take(calendar(meeting('a')))).added
  const ops = await all(other.ops())
  expect((await mesh.receive(ops.slice(-3))).waiting).toHaveLength(3)
  expect((await mesh.receive(ops.slice(0, -3))).added).toBe(ops.length - 2)

  const ahead = rawOp(other, CLAIM, [event], { timestamp: [clock + 7_200_000, 0, other.node] })
  expect((await mesh.receive([encodeOp(ahead)])).waiting).toHaveLength(1)
  expect((await mesh.write(CLAIM, [event])) < ahead.op_id).toBe(true)
  clock += 3_700_000
  expect((await mesh.receive([])).added).toBe(1)
  expect((await mesh.write(CLAIM, [event])) > ahead.op_id).toBe(true)

  const missing = opIdOf([1, 0, other.node])
  await mesh.receive(
    Array.from({ length: MAX_WAITING.ops + 10 }, () => encodeOp(rawOp(other, CLAIM, [missing]))),
  )
  expect(mesh.device.inbox.size).toBe(MAX_WAITING.ops)
  expect(isOnDisk(mesh.dir, missing)).toBe(false)
})
