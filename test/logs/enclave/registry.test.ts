import { expect, test } from 'vitest'
import { toHex } from '../../../src/core/bytes.ts'
import { connectRegistry } from '../../../src/exports/enclave.ts'
import { replayLog } from '../../../src/logs/enclave/audit/audit.ts'
import { submitOwn } from '../../../src/logs/enclave/client/enclave.ts'
import { manifestFor } from '../../../src/logs/enclave/client/enclave-node.ts'
import { wholeLog } from '../../../src/logs/enclave/client/whole-log.ts'
import { finalize } from '../../../src/logs/enclave/rules/event.ts'
import { withScratchStore } from '../../../src/logs/enclave/store/replay.ts'
import { alice, bob, codeFrom, commitBy, EACH, owner, stranger, testHost } from '../../support/enclaves.ts'
import { move } from '../../support/moves.ts'

async function setUp() {
  const [listing, host] = [await testHost({ registry: true }), await testHost()]
  const registry = await connectRegistry(listing.url)
  await registry.registerNode(host.signer, [host.url])
  const chat = await host.node.create(owner, {
    ...EACH,
    roles: { Member: [alice, bob, owner].map((id) => id.publicKey) },
  })
  const book = (author) => listing.node.open(listing.link.registry, author)
  const entryOf = async ({ id }) => JSON.parse((await book(owner).query({ id }))[0].event.content)
  /** Why the Registry refuses this entry. */
  const refusal = (author, entry) =>
    book(author)
      .post('Reg_Enclave', entry)
      .then(
        () => 'taken',
        ({ code, message }) => `${code} ${message}`,
      )
  /** A true proof that `holder` owns an enclave on `node`, as another Registry would be sent it. */
  async function proofOf(node, id, holder) {
    const enclave = node.node.open(id, holder)
    const {
      sequencer,
      sth,
      proof,
      inclusion: { ts, li, p, ...roots },
    } = await enclave.state('rbac', holder.publicKey)
    const [{ event }] = await enclave.query({ seq: 0 })
    const first = await enclave.prove(event, { under: { sequencer, sth } })
    const owner_proof = {
      sth,
      ct_proof: { ts, li, p },
      ...roots,
      smt_proof: proof,
      manifest_proof: { ...first.bundle, ...first.inclusion },
    }
    return { manifest_event: event, owner_proof }
  }
  return { listing, host, registry, chat, book, entryOf, refusal, proofOf }
}

test('entries are looked up, superseded, updated and withdrawn, and the log of them replays', async () => {
  const { listing, host, registry, chat, book } = await setUp()
  const { id } = chat
  expect(await listing.http(`/resolve/${id}`)).toMatchObject({ status: 404, code: 'ENCLAVE_NOT_FOUND' })
  expect(await listing.http(`/nodes/${id}`)).toMatchObject({ status: 404, code: 'NODE_NOT_FOUND' })
  expect(await listing.http(`/identity/${id}`)).toMatchObject({ status: 404, code: 'IDENTITY_NOT_FOUND' })

  const first = await registry.register(chat, owner, { app: 'chat' })
  const second = await registry.register(chat, owner, { desc: 'Team' })
  const [{ event: manifest }] = await chat.query({ seq: 0 })
  const seq_pub = host.signer.publicKey
  expect(await listing.http(`/resolve/${id}`)).toEqual({
    status: 200,
    enclave: {
      enclave_id: id,
      sequencer: seq_pub,
      creator: owner.publicKey,
      created_at: manifest.timestamp,
      app: 'chat',
      desc: 'Team',
    },
    node: { seq_pub, endpoints: [{ uri: host.url, priority: 1 }], protocols: ['http', 'ws'], enc_v: 1 },
  })
  expect((await book(bob).query({ id: first.id }))[0]).toMatchObject({
    status: 'updated',
    updated_by: second.id,
  })
  const status = await listing.ask(bob, listing.link.registry, '/state', 'State_Proof', {
    namespace: 'event_status',
    key: first.id,
    mode: 'current',
  })
  expect(status.v).toBe(second.id)

  expect(await codeFrom(book(owner).update(first.id, { manifest_event: manifest }))).toBe('INVALID_COMMIT')
  await book(owner).update(second.id, { manifest_event: manifest, app: 'other' })
  await book(owner).delete(first.id)
  expect((await listing.http(`/enclaves/${id}`)).app).toBe('other')

  await registry.label(owner, { personal: id, dm: id })
  const labels = await registry.label(owner, { dm: null })
  const found = await registry.open((await registry.enclavesOf(owner.publicKey)).personal, alice)
  expect((await found.post('message', 'found you')).seq).toBe(1)
  expect(await listing.http(`/identity/${owner.publicKey}`)).toEqual({
    status: 200,
    id_pub: owner.publicKey,
    enclaves: { personal: id },
  })

  await book(owner).delete(labels.id)
  await book(owner).delete(second.id)
  expect((await listing.http(`/identity/${owner.publicKey}`)).status).toBe(404)
  expect((await listing.http(`/enclaves/${id}`)).status).toBe(404)
  const { head } = listing.store.log(listing.link.registry)
  await withScratchStore(async (store) => {
    const copy = await replayLog(store, wholeLog(book(bob), 0))
    expect(copy.rootSoFar()).toBe(listing.store.log(head.id).rootSoFar())
  })
})

test('a node or an identity is registered by itself alone, and within the limits', async () => {
  const { book, listing } = await setUp()
  const node = {
    seq_pub: alice.publicKey,
    enc_v: 1,
    endpoints: [{ uri: 'https://b.example', priority: 5 }, { uri: 'https://a.example' }],
  }
  const many = (count, make) => Array.from({ length: count }, (_, i) => make(i))
  const identity = (labels) => ({
    id_pub: alice.publicKey,
    enclaves: Object.fromEntries(labels.map((label) => [label, bob.publicKey])),
  })
  for (const [author, type, content, code] of [
    [bob, 'Reg_Node', node, 'UNAUTHORIZED'],
    [bob, 'Reg_Identity', identity([]), 'UNAUTHORIZED'],
    [alice, 'Reg_Node', { ...node, endpoints: many(11, () => ({ uri: 'x' })) }, 'INVALID_COMMIT'],
    [alice, 'Reg_Node', { ...node, endpoints: [{ uri: 'x'.repeat(2049) }] }, 'INVALID_COMMIT'],
    [alice, 'Reg_Node', { ...node, protocols: many(11, String) }, 'INVALID_COMMIT'],
    [alice, 'Reg_Identity', identity(many(257, String)), 'INVALID_COMMIT'],
    [alice, 'Reg_Identity', identity(['x'.repeat(65)]), 'INVALID_COMMIT'],
    [alice, 'Reg_Identity', identity([...many(255, String), '__proto__']), 'none'],
  ])
    expect(await codeFrom(book(author).post(type, content))).toBe(code)
  const { id } = await book(alice).post('Reg_Node', node)
  expect(await codeFrom(book(alice).update(id, { ...node, seq_pub: bob.publicKey }))).toBe('UNAUTHORIZED')
  expect(await codeFrom(book(bob).delete(id))).toBe('UNAUTHORIZED')
  expect((await listing.http(`/nodes/${alice.publicKey}`)).endpoints.map(({ uri }) => uri)).toEqual([
    'https://a.example',
    'https://b.example',
  ])
})

test('each takeover of an entry in E14 is refused', async () => {
  const { listing, host, registry, chat, book, refusal, proofOf } = await setUp()
  const { id } = chat
  const byOwner = await proofOf(host, id, owner)
  const { manifest_event } = byOwner
  const registered = await registry.register(chat, owner)
  expect(await refusal(bob, { manifest_event })).toMatch(/^UNAUTHORIZED only the creator/)

  // The owner of another enclave on the same node.
  const other = await proofOf(host, (await host.node.create(stranger, EACH)).id, stranger)
  expect(await refusal(stranger, { ...other, manifest_event })).toMatch(/^UNAUTHORIZED "manifest_proof"/)
  expect(
    await refusal(stranger, {
      manifest_event,
      owner_proof: { ...other.owner_proof, manifest_proof: undefined },
    }),
  ).toMatch(/"manifest_proof"/)
  // A member, with a true proof of a lesser role; and anyone with the Owner's proof.
  expect(await refusal(bob, await proofOf(host, id, bob))).toMatch(/^UNAUTHORIZED "smt_proof"/)
  expect(await refusal(bob, byOwner)).toMatch(/^UNAUTHORIZED "smt_proof"/)

  // A Migrate that names the signer's own sequencer.
  const migrate = commitBy(stranger, id, 'Migrate', {
    new_sequencer: stranger.publicKey,
    prev_seq: 0,
    ct_root: id,
  })
  const migrate_event = finalize(migrate, stranger, 1, Date.now())
  expect(
    await refusal(stranger, { manifest_event, owner_proof: { ...other.owner_proof, migrate_event } }),
  ).toMatch(/signed by the Owner on record/)
  expect(
    await refusal(stranger, {
      manifest_event,
      owner_proof: { ...other.owner_proof, migrate_event: { ...migrate_event, from: owner.publicKey } },
    }),
  ).toMatch(/is forged/)

  await chat.post('Transfer_Owner', { new_owner: alice.publicKey })
  const byAlice = await proofOf(host, id, alice)
  // A former Owner proves an old bundle under the new head.
  const stale = await chat.state('rbac', owner.publicKey, { size: 1 })
  const { ts, li, p, ...roots } = stale.inclusion
  const oldBundle = { ...byAlice.owner_proof, ct_proof: { ts, li, p }, ...roots, smt_proof: stale.proof }
  expect(await refusal(alice, byAlice)).toBe('taken')
  expect(await refusal(owner, { manifest_event, owner_proof: oldBundle })).toMatch(
    /must prove the last bundle/,
  )
  expect(await refusal(owner, byOwner)).toMatch(/is older than the head/)
  expect(await refusal(owner, { manifest_event })).toMatch(/only until a later Owner has/)
  expect(await codeFrom(book(owner).update(registered.id, { manifest_event }))).toBe('UNAUTHORIZED')

  // Withdrawing the entry opens no door.
  const [current] = await book(alice).query({ from: alice.publicKey })
  await book(alice).delete(current.event.id)
  expect(await refusal(owner, { manifest_event })).toMatch(/only until a later Owner has/)
  expect((await listing.http(`/enclaves/${id}`)).status).toBe(404)
})

test('a sequencer of its own making, or one that was left, cannot take an entry', async () => {
  const { host, registry, refusal, proofOf } = await setUp()
  const manifest = manifestFor(owner, { ...EACH, roles: { Member: [bob.publicKey] } })
  const id = manifest.enclave
  const [rogue, second, third] = [await testHost(), await testHost(), await testHost()]
  for (const node of [host, rogue]) await submitOwn(node.linkAs(owner, id), manifest)
  // It stands for a history that the rogue has made up.
  await rogue.node.open(id, owner).post('Transfer_Owner', { new_owner: bob.publicKey })
  const forged = await proofOf(rogue, id, bob)
  expect(await refusal(bob, forged)).toMatch(/must register it before anyone else/)
  await registry.register(host.node.open(id, owner), owner)
  expect(await refusal(bob, forged)).toMatch(/"manifest_event" is not the one on record/)

  await move(id, host, second)
  const atSecond = await proofOf(second, id, owner)
  atSecond.owner_proof.migrate_event = (await second.node.open(id, owner).query({ type: 'Migrate' }))[0].event
  await move(id, second, third)
  await registry.registerNode(third.signer, [third.url])
  await registry.register(third.node.open(id, owner), owner)
  expect((await registry.resolve(id)).enclave.sequencer).toBe(third.signer.publicKey)
  expect(await refusal(owner, atSecond)).toMatch(/"migrate_event" is older/)
  expect(await refusal(owner, await proofOf(second, id, owner))).toMatch(
    /must be signed by the enclave's sequencer/,
  )
  expect(toHex(third.store.log(id).bundleTree.root(2))).toBe(atSecond.owner_proof.sth.r)
})
