import { readdirSync } from 'node:fs'
import { expect, test } from 'vitest'
import { connectRegistry } from '../../../src/exports/enclave.ts'
import {
  alice,
  bob,
  codeFrom,
  commitBy,
  owner,
  stranger,
  testHost,
  testServer,
} from '../../support/enclaves.ts'
import { move } from '../../support/moves.ts'
import { until } from '../../support/scratch.ts'

const GROUP = { schema: 'group', roles: { Member: [alice.publicKey] }, bundle: { size: 3, timeout: 50 } }
const eventsOf = async (chat) => (await chat.query({ include_deleted: true })).map(({ event }) => event)

test('after a peaceful move the old node refuses commits, and pushes, posts and subscriptions go on', async () => {
  const settings = { enclavePrivateEndpoints: true }
  const [old, next] = [await testHost({ ...settings, registry: true }), await testHost(settings)]
  const registry = await connectRegistry(old.url)
  for (const { signer, url } of [old, next]) await registry.registerNode(signer, [url])
  const chat = await old.node.create(owner, GROUP)
  await registry.register(chat, owner)
  const senders = []
  const hook = await testServer((body) => senders.push(JSON.parse(body).from) && 200)
  await chat.grant('DataView', bob.publicKey, { endpoint: hook.url })
  const member = await registry.open(chat.id, alice)
  const feed = member.subscribe({ type: 'message' })
  const before = await member.post('message', 'before')
  const oldProof = await member.prove(before.id)
  expect((await feed.next()).value.content).toBe('before')
  await until(() => senders.length === 1)

  expect(await move(chat.id, old, next)).toBe(4)
  const refused = await old.http('/', commitBy(alice, chat.id, 'message'))
  expect(refused).toMatchObject({ status: 410, code: 'ENCLAVE_MIGRATED' })
  await registry.register(next.node.open(chat.id, owner), owner)
  expect(await member.post('message', 'after')).toMatchObject({ seq: 4, sequencer: next.signer.publicKey })
  expect((await feed.next()).value.content).toBe('after')
  await feed.return()
  await until(() => senders.length === 2)
  expect(senders).toEqual([old.signer.publicKey, next.signer.publicKey])
  expect((await member.prove(before.id)).inclusion.events_root).toBe(oldProof.inclusion.events_root)

  // And back, to a node that has the start of the log.
  expect(await move(chat.id, next, old)).toBe(6)
  expect((await chat.post('message', 'home')).seq).toBe(6)
})

test('a log that is cut short, reordered, altered or stripped is refused, as is a move by anyone but the Owner', async () => {
  const [old, next] = [await testHost(), await testHost()]
  const chat = await old.node.create(owner, GROUP)
  for (const text of ['a', 'b', 'c', 'd']) await chat.post('message', text)
  const { id } = chat
  const events = await eventsOf(chat)
  const content = {
    new_sequencer: next.signer.publicKey,
    prev_seq: 4,
    ct_root: old.store.log(id).rootSoFar(),
  }
  const migrate = commitBy(owner, id, 'Migrate', content)
  const upload = async (by, request, node = next) =>
    (await node.ask(by, id, '/upload', 'Upload', request)).code
  const fresh = async (request) => upload(owner, request, await testHost({ signer: next.signer }))

  const { content: _, ...bare } = events[2]
  const stripped = { ...bare, content_hash: old.store.log(id).record(2).contentHash }
  expect(await fresh({ events: events.slice(0, 4), finish: true, migrate })).toBe('INVALID_COMMIT')
  expect(await fresh({ events, finish: true })).toBe('INVALID_LOG')
  expect(await fresh({ events: events.with(1, events[2]).with(2, events[1]) })).toBe('INVALID_LOG')
  expect(await fresh({ events: events.with(2, { ...events[2], content: 'x' }) })).toBe('INVALID_HASH')
  expect(await fresh({ events: events.with(2, stripped), finish: true, migrate })).toBe('INVALID_LOG')
  const otherRoot = commitBy(owner, id, 'Migrate', { ...content, ct_root: id })
  expect(await fresh({ events, finish: true, migrate: otherRoot })).toBe('INVALID_COMMIT')

  const byMember = commitBy(alice, id, 'Migrate', content)
  expect((await old.http('/', byMember)).code).toBe('UNAUTHORIZED')
  expect(await fresh({ events, finish: true, migrate: byMember })).toBe('UNAUTHORIZED')
  expect(await upload(alice, { events, finish: true, migrate })).toBe('UNAUTHORIZED')
  expect(await codeFrom(move(id, old, next, { by: alice }))).toBe('UNAUTHORIZED')
  // What a stranger has uploaded is not served, and is not in the Owner's way.
  expect((await next.http(`/${id}/sth`)).code).toBe('ENCLAVE_NOT_FOUND')
  expect(await upload(owner, { events, finish: true, migrate })).toBeUndefined()
  expect((await next.node.open(id, alice).post('message', 'e')).seq).toBe(6)

  expect(await upload(stranger, {})).toBe('UNAUTHORIZED')

  const closed = await testHost({ enclaveCreators: [stranger.publicKey] })
  expect(await codeFrom(move(id, old, closed))).toBe('UNAUTHORIZED')
  expect((await chat.post('message', 'still here')).seq).toBe(5)
})

test('a move that is cut off goes on from where it was, across a restart, and a paused enclave stays paused', async () => {
  const [old, next] = [await testHost(), await testHost()]
  const chat = await old.node.create(owner, GROUP)
  for (let i = 0; i < 6; i++) await chat.post('message', String(i).repeat(300_000))
  await chat.post('Pause')
  const stop = new AbortController()
  const onProgress = (step, seq) => step === 'Sending' && seq >= 3 && stop.abort()
  await expect(move(chat.id, old, next, { force: true, signal: stop.signal, onProgress })).rejects.toThrow(
    /abort/,
  )

  await next.stop()
  const again = await next.again()
  const sent = []
  await move(chat.id, old, again, {
    force: true,
    onProgress: (step, seq) => step === 'Sending' && sent.push(seq),
  })
  expect(sent).toEqual([4, 5, 7])
  expect(readdirSync(`${again.dir}/staging`)).toEqual([])
  const moved = again.node.open(chat.id, owner)
  expect(await codeFrom(moved.post('message', 'x'))).toBe('ENCLAVE_PAUSED')
  expect((await moved.post('Resume')).seq).toBe(9)
})
