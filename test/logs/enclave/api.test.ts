import { readdirSync, readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { manifestFor } from '../../../src/logs/enclave/client/enclave-node.ts'
import { matches, readFilter } from '../../../src/logs/enclave/rules/filter.ts'
import { encrypt, openSession } from '../../../src/logs/enclave/rules/session.ts'
import { alice, bob, codeFrom, commitBy, may, owner, stranger, testHost } from '../../support/enclaves.ts'
import { until } from '../../support/scratch.ts'

const GROUP = { schema: 'group', roles: { Member: [alice.publicKey] }, bundle: { timeout: 30 } }
const outcome = ({ status, code, type }) => `${status} ${code ?? type}`

test('each fault of a commit gets its own code and status', async () => {
  const { node, http } = await testHost({ enclaveMaxBody: 8192 })
  const { id } = await node.create(owner, GROUP)
  const good = commitBy(alice, id, 'message', 'hello')
  const send = async (...args) => outcome(await http('/', commitBy(...args)))
  const altered = async (fields) => outcome(await http('/', { ...good, ...fields }))
  for (const fields of [
    { content: 7 },
    { content: '\ud800' },
    { tags: [['a,b']] },
    { tags: [[]] },
    { exp: -1 },
    { exp: undefined },
    { from: 'ab' },
    { type: '' },
  ])
    expect(await altered(fields), JSON.stringify(fields)).toBe('400 INVALID_COMMIT')
  for (const body of ['{', '[]', 'null', ''])
    expect(outcome(await http('/', body))).toBe('400 INVALID_COMMIT')
  expect(await altered({ content: 'other' })).toBe('400 INVALID_HASH')
  expect(await altered({ sig: 'ff'.repeat(64) })).toBe('400 INVALID_SIGNATURE')
  expect(await altered({ content: 'x'.repeat(9000) })).toBe('413 BODY_TOO_LARGE')
  expect(await send(alice, id, 'message', '', { exp: Date.now() - 61_000 })).toBe('400 EXPIRED')
  expect(await send(alice, id, 'message', '', { exp: Date.now() - 30_000 })).toBe('200 Receipt')
  expect(await send(alice, id, 'message', '', { exp: Date.now() + 3_700_000 })).toBe('400 INVALID_COMMIT')
  expect(await send(alice, id, 'message', '', { tags: [['auto-delete', '1']] })).toBe('400 INVALID_COMMIT')
  expect(await send(alice, 'ab'.repeat(32), 'message')).toBe('404 ENCLAVE_NOT_FOUND')
  expect(await send(bob, id, 'message')).toBe('403 UNAUTHORIZED')
  expect(await send(owner, id, 'Revoke_Self', { role: 'Owner' })).toBe('403 OWNER_SELF_REVOKE_FORBIDDEN')
  expect(await send(owner, id, 'Move', { identity: bob.publicKey, from: '0x100000000', to: '0x0' })).toBe(
    '409 BITMASK_MISMATCH',
  )
  expect(
    await send(owner, id, 'Grant_Push', {
      role: 'Backup',
      identity: bob.publicKey,
      endpoint: 'http://a.invalid',
    }),
  ).toBe('400 INVALID_ENDPOINT_URL')
  expect(
    await http('/', commitBy(owner, id, 'AC_Bundle', { operations: [{ type: 'Pause' }] })),
  ).toMatchObject({ status: 400, code: 'AC_BUNDLE_FAILED', failed_index: 0 })
  const [first, second] = await Promise.all([http('/', good), http('/', good)])
  expect([first, second].map(outcome).sort()).toEqual(['200 Receipt', '409 DUPLICATE'])
  expect(await send(owner, id, 'Pause')).toBe('200 Receipt')
  expect(await send(alice, id, 'message')).toBe('403 ENCLAVE_PAUSED')
  expect(await send(owner, id, 'Terminate')).toBe('200 Receipt')
  expect(await send(owner, id, 'Resume')).toBe('410 ENCLAVE_TERMINATED')
})

test('a Manifest is validated, and a refused one leaves nothing behind', async () => {
  const { http, store } = await testHost()
  const RBAC = {
    use_temp: 'none',
    schema: [may('Member', 'CR', 'note')],
    initial_state: { Owner: [owner.publicKey] },
  }
  const send = async (content, more = {}) =>
    outcome(await http('/', commitBy(owner, undefined, 'Manifest', { enc_v: 1, RBAC, ...content }, more)))
  const starts = [
    {},
    { Owner: [owner.publicKey, bob.publicKey] },
    { Owner: ['ff'.repeat(32)] },
    ...['Any', 'Ghost'].map((role) => ({ ...RBAC.initial_state, [role]: [] })),
  ]
  const schemas = [
    {},
    [may('Member', 'X', 'note')],
    [may('Member', 'C', 'Grant')],
    Array.from({ length: 225 }, (_, i) => may(`R${i}`, 'R', 'note')),
  ]
  const changes = [
    { use_temp: 'chat' },
    ...starts.map((initial_state) => ({ initial_state })),
    ...schemas.map((schema) => ({ schema })),
  ]
  for (const content of [
    { enc_v: 2 },
    { bundle: { size: 0 } },
    ...changes.map((change) => ({ RBAC: { ...RBAC, ...change } })),
  ])
    expect(await send(content), JSON.stringify(content)).toBe('400 INVALID_COMMIT')
  expect(await send({}, { enclave: 'ab'.repeat(32) })).toBe('400 INVALID_COMMIT')
  expect(await send({}, { exp: 1 })).toBe('400 EXPIRED')
  expect(store.totals.enclaves).toBe(0)
  expect([await send({}), await send({})]).toEqual(['200 Receipt', '409 DUPLICATE'])
})

test('each fault of a read gets its own code and status', async () => {
  const { node, http, ask, linkAs, signer } = await testHost()
  const chat = await node.create(owner, GROUP)
  const { id } = chat
  await until(async () => (await chat.head()).sth.ts === 1)
  const { body } = linkAs(alice, id).seal('Query', { filter: {} })
  function withSession(inMs, token = (own) => own, from = alice) {
    const session = openSession(alice, signer.publicKey, id, Date.now() + inMs)
    return {
      ...body,
      from: from.publicKey,
      session_pub: session.sessionPub,
      content: encrypt(session.query, { session: token(session.token), filter: {} }),
    }
  }
  const cases = [
    ['200 Response', body],
    ['200 Response', withSession(-30_000)],
    ['400 INVALID_QUERY', { ...body, session_pub: undefined }],
    ['404 ENCLAVE_NOT_FOUND', { ...body, enclave: 'ab'.repeat(32) }],
    ['400 DECRYPT_FAILED', { ...body, content: 'AAAA' }],
    ['400 DECRYPT_FAILED', { ...body, session_pub: bob.publicKey }],
    ['401 SESSION_EXPIRED', withSession(-62_000)],
    ['400 INVALID_SESSION', withSession(7_300_000)],
    ['400 INVALID_SESSION', withSession(1000, (token) => bob.publicKey + token.slice(64))],
    ['400 INVALID_SESSION', withSession(1000, undefined, owner)],
    ['400 INVALID_SESSION', { ...body, from: owner.publicKey }],
  ]
  for (const [expected, request] of cases) expect(outcome(await http('/', request))).toBe(expected)
  for (const filter of [{ limit: 1001 }, { type: Array(21).fill('a') }, { seq: 'x' }, { kind: 1 }, undefined])
    expect(outcome(await ask(alice, id, '/', 'Query', { filter }))).toBe('400 INVALID_FILTER')
  const state = { namespace: 'rbac', key: alice.publicKey }
  expect(outcome(await ask(alice, id, '/state', 'State_Proof', { ...state, namespace: 'x' }))).toBe(
    '400 INVALID_NAMESPACE',
  )
  expect(outcome(await ask(alice, id, '/state', 'State_Proof', { ...state, tree_size: 2 }))).toBe(
    '404 TREE_SIZE_NOT_FOUND',
  )
  expect(outcome(await ask(alice, id, '/inclusion', 'Inclusion_Proof', { leaf_index: 1 }))).toBe(
    '404 LEAF_NOT_FOUND',
  )
  expect(outcome(await ask(alice, id, '/bundle', 'Bundle_Proof', { event_id: id }))).toBe(
    '404 EVENT_NOT_FOUND',
  )
  for (const query of ['', 'from=0', 'from=2', 'from=1&to=9', 'from=x'])
    expect(outcome(await http(`/${id}/consistency?${query}`))).toBe('400 INVALID_RANGE')
  for (const path of [`/${bob.publicKey}/sth`, '/:id/sth', '/abc/sth'])
    expect(outcome(await http(path))).toBe('404 ENCLAVE_NOT_FOUND')
  expect(await http('/')).toEqual({ status: 200, seq_pub: signer.publicKey })
})

test('past states stay provable, and the unsealed one is there on request', async () => {
  const { node, ask } = await testHost()
  const chat = await node.create(owner, { schema: 'group', bundle: { size: 2, timeout: 3_600_000 } })
  await chat.grant('Member', bob.publicKey)
  const { id: message } = await chat.post('message', 'one')
  const { id: update } = await chat.update(message, 'two')
  expect(await chat.query({ id: message })).toMatchObject([{ status: 'updated', updated_by: update }])
  await chat.revoke('Member', bob.publicKey)
  await chat.delete(message)
  await chat.grant('Admin', bob.publicKey)
  const values = (...key) =>
    Promise.all([1, 2, 3].map(async (size) => (await chat.state(...key, { size })).value))
  const member = (2n ** 33n).toString(16).padStart(64, '0')
  expect(await values('rbac', bob.publicKey)).toEqual([member, member, null])
  expect(await values('event_status', message)).toEqual([null, update, '00'])
  const asked = (mode) =>
    ask(owner, chat.id, '/state', 'State_Proof', { namespace: 'rbac', key: bob.publicKey, mode })
  expect(await asked()).toMatchObject({ v: null, leaf_index: 2 })
  expect(BigInt(`0x${(await asked('current')).v}`)).toBe(2n ** 32n)
})

test('any filter, through the indexes, gives each reader what a scan would', async () => {
  const { node, host, ask } = await testHost()
  const schema = [
    may('Any', 'CUD', '*'),
    may('Owner', 'R', '*'),
    may('Member', 'R', 'a'),
    may('Self', 'R', 'b'),
  ]
  const { id } = await node.create(owner, { schema, roles: { Member: [alice.publicKey] } })
  const people = [owner, alice, bob]
  const type = fc.constantFrom('a', 'b', 'c')
  const tags = fc.array(
    fc.tuple(fc.constantFrom('x', 'y'), fc.subarray(['1', '2'])).map((tag) => tag.flat()),
    { maxLength: 2 },
  )
  const drafts = fc.sample(fc.tuple(fc.constantFrom(...people), type, tags), 400)
  const all = await Promise.all(
    drafts.map(([author, name, given]) =>
      host.api.sequencer.submit(commitBy(author, id, name, 'text', { tags: given })),
    ),
  )
  const targets = new Map()
  for (const [i, target] of all.slice(0, 40).entries()) {
    const event = await host.api.sequencer.submit(
      commitBy(
        people[i % 3],
        id,
        i % 2 ? 'Update' : 'Delete',
        { reason: 'author' },
        { tags: [['r', target.id]] },
      ),
    )
    targets.set(event, target)
    all.push(event)
  }
  const deleted = new Set([...targets].flatMap(([{ type }, target]) => (type === 'Delete' ? target : [])))
  const sees = (reader, event) =>
    reader === owner ||
    (event.type === 'a' && reader === alice) ||
    (event.type === 'b' && event.from === reader.publicKey)
  const range = (pick) =>
    fc.record({ start_at: pick, start_after: pick, end_at: pick, end_before: pick }, { requiredKeys: [] })
  const some = (arbitrary) => fc.oneof(arbitrary, fc.array(arbitrary, { maxLength: 3 }))
  const rarely = (arbitrary) =>
    fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary })
  const filter = fc.record({
    id: rarely(rarely(some(fc.constantFrom(...all.map((event) => event.id))))),
    seq: rarely(fc.oneof(some(fc.nat(450)), range(fc.nat(450)))),
    type: rarely(some(fc.oneof(type, fc.constant('Update')))),
    from: rarely(some(fc.constantFrom(...people.map(({ publicKey }) => publicKey)))),
    tags: rarely(
      fc.dictionary(fc.constantFrom('x', 'y'), fc.oneof(fc.constant(true), some(fc.constantFrom('1', '2')))),
    ),
    timestamp: rarely(range(fc.constantFrom(...all.map(({ timestamp }) => timestamp)))),
    limit: rarely(fc.nat(1000)),
    reverse: fc.boolean(),
  })
  await fc.assert(
    fc.asyncProperty(fc.constantFrom(...people), filter, async (reader, given) => {
      const wanted = readFilter(given)
      const visible = all
        .filter(
          (event) =>
            !deleted.has(event) && matches(wanted, event) && sees(reader, targets.get(event) ?? event),
        )
        .map(({ seq }) => seq)
      if (reader === owner && matches(wanted, host.api.setup.store.log(id).event(0))) visible.unshift(0)
      const { events } = await ask(reader, id, '/', 'Query', { filter: given })
      expect(events.map(({ event }) => event.seq)).toEqual(
        (given.reverse ? visible.reverse() : visible).slice(0, given.limit ?? 100),
      )
    }),
    { numRuns: 250 },
  )
})

test('no route gives an event, or a proof of one, to someone who may not read it', async () => {
  const { node, ask } = await testHost()
  const schema = [may('Owner', 'CRU', '*'), may('Member', 'R', 'open')]
  const enclave = await node.create(owner, {
    schema,
    roles: { Member: [alice.publicKey] },
    bundle: { size: 1 },
  })
  const { id } = enclave
  const secret = await enclave.post('secret', 'hidden')
  const edit = await enclave.update(secret.id, 'hidden too')
  const open = await enclave.post('open', 'shown')
  const openEdit = await enclave.update(open.id, 'shown too')
  const asAlice = node.open(id, alice)
  expect((await asAlice.query({ include_deleted: true })).map(({ event }) => event.id)).toEqual([
    open.id,
    openEdit.id,
  ])
  for (const hidden of [secret, edit]) {
    expect(await asAlice.query({ id: hidden.id })).toEqual([])
    expect(outcome(await ask(alice, id, '/bundle', 'Bundle_Proof', { event_id: hidden.id }))).toBe(
      '404 EVENT_NOT_FOUND',
    )
  }
  const requests = [
    ['/', 'Query', { filter: {} }],
    ['/bundle', 'Bundle_Proof', { event_id: open.id }],
    ['/inclusion', 'Inclusion_Proof', { leaf_index: 0 }],
    ['/state', 'State_Proof', { namespace: 'rbac', key: owner.publicKey }],
  ]
  for (const request of requests)
    expect(outcome(await ask(stranger, id, ...request))).toBe('403 UNAUTHORIZED')
})

test('deleted and expired content leaves the answers and the disk, with that of its Updates', async () => {
  const { node, stop, dir, again } = await testHost()
  const chat = await node.create(owner, GROUP)
  const deleted = await chat.post('message', 'SECRET-1')
  await chat.update(deleted.id, 'SECRET-2')
  await chat.update(deleted.id, 'SECRET-3')
  const expiring = await chat.post('message', 'SECRET-4', { eraseAt: Date.now() + 300 })
  await chat.update(expiring.id, 'SECRET-5')
  await chat.post('message', 'KEPT-CONTENT')
  await chat.delete(deleted.id)
  await until(async () => !JSON.stringify(await chat.query({ include_deleted: true })).includes('SECRET'))
  await stop()
  const restarted = await again()
  await restarted.store.settleDue()
  expect(
    (await restarted.node.open(chat.id, owner).query({ type: 'message' })).map(({ event }) => event.content),
  ).toEqual([undefined, 'KEPT-CONTENT'])
  await restarted.stop()
  const disk = readdirSync(`${dir}/enclaves`)
    .map((file) => readFileSync(`${dir}/enclaves/${file}`, 'latin1'))
    .join()
  expect([disk.includes('KEPT-CONTENT'), disk.match(/SECRET-\d/g)]).toEqual([true, null])
})

test('content deleted during a backup leaves the disk once the backup is over', async () => {
  const { node, store, dir } = await testHost()
  const chat = await node.create(owner, GROUP)
  const { id } = await chat.post('message', 'SECRET')
  const backup = store.db.entries()[Symbol.asyncIterator]()
  await backup.next()
  await chat.delete(id)
  await store.scrub()
  await backup.return()
  await store.scrub()
  const files = readdirSync(`${dir}/enclaves`)
  expect(files.filter((file) => readFileSync(`${dir}/enclaves/${file}`).includes('SECRET'))).toEqual([])
})

test("the operator's limits hold: creators, enclaves, queues and rate", async () => {
  const limited = await testHost({
    enclaveCreators: [owner.publicKey],
    enclaveMaxCount: 2,
    enclaveMaxQueues: 0,
  })
  expect(await codeFrom(limited.node.create(alice, GROUP))).toBe('UNAUTHORIZED')
  const made = await Promise.all([1, 2, 3].map(() => limited.http('/', manifestFor(owner, GROUP))))
  expect(made.map(outcome).sort()).toEqual(['200 Receipt', '200 Receipt', '403 UNAUTHORIZED'])
  for await (const { id } of limited.store.heads())
    await expect(
      limited.node.open(id, owner).grant('Backup', bob.publicKey, { endpoint: 'https://a.invalid' }),
    ).rejects.toThrow('push queues')

  const { http } = await testHost({ enclaveLocalRate: 1 })
  expect((await Promise.all(Array.from({ length: 40 }, () => http('/')))).map(outcome)).toContain(
    '429 RATE_LIMITED',
  )
})
