import { once } from 'node:events'
import { expect, test } from 'vitest'
import { encrypt, openSession } from '../../../src/logs/enclave/rules/session.ts'
import { alice, bob, codeFrom, commitBy, may, owner, stranger, testHost } from '../../support/enclaves.ts'
import { until } from '../../support/scratch.ts'

const GROUP = { schema: 'group', roles: { Member: [alice.publicKey] } }
const contents = (events) => events.map(({ content }) => content)

test('a subscription gives stored events, EOSE and live ones; closing the last ends the connection', async () => {
  const { node, socket } = await testHost()
  const chat = await node.create(owner, GROUP)
  await chat.post('message', 'stored')
  const ws = await socket()
  const events = ws.subscribe(alice, chat.id, { type: 'message' })
  const { sub_id } = await ws.next('EOSE')
  ws.say(commitBy(alice, chat.id, 'message', 'live'))
  await until(() => events().length === 2)
  expect([contents(events()), (await ws.next('Receipt')).seq]).toEqual([['stored', 'live'], 2])
  ws.say({ type: 'Close', sub_id: 'other' })
  await ws.next('Notice')
  ws.say({ type: 'Close', sub_id })
  expect((await once(ws, 'close'))[0]).toBe(1000)
})

test('replies keep the order of their requests, errors too', async () => {
  const { node, socket } = await testHost({ enclaveMaxSubscriptions: 1 })
  const { id } = await node.create(owner, GROUP)
  const ws = await socket()
  const refused = commitBy(bob, id, 'message')
  for (const message of [commitBy(alice, id, 'message'), 'junk', refused, commitBy(alice, id, 'message')])
    ws.say(message)
  for (const reader of [stranger, alice, alice]) ws.subscribe(reader, id, { limit: 0 })
  const replies = () =>
    ws.messages.filter(({ type }) => type !== 'EOSE').map(({ type, code }) => code ?? type)
  await until(() => replies().length === 6)
  expect(replies()).toEqual([
    'Receipt',
    'INVALID_COMMIT',
    'UNAUTHORIZED',
    'Receipt',
    'UNAUTHORIZED',
    'RATE_LIMITED',
  ])
  expect(ws.messages[2].hash).toBe(refused.hash)
})

test.each([
  ['access_revoked', 'Revoke', { role: 'Member', identity: alice.publicKey }, []],
  ['enclave_paused', 'Pause', {}, ['Pause']],
  ['enclave_terminated', 'Terminate', {}, ['Terminate']],
])('a subscription closes with %s, and gets nothing later', async (reason, type, content, last) => {
  const { node, socket, host } = await testHost()
  const chat = await node.create(owner, GROUP)
  const ws = await socket()
  const events = ws.subscribe(alice, chat.id)
  await ws.next('EOSE')
  // These share a group or two, so the subscription wakes with later events already in the log.
  const commits = [[type, content], ['Resume'], ['message']].map((fields) =>
    commitBy(owner, chat.id, ...fields),
  )
  await Promise.allSettled(commits.map((commit) => host.api.sequencer.submit(commit)))
  expect((await ws.next('Closed')).reason).toBe(reason)
  expect([events().map((event) => event.type), ws.messages.at(-1).type]).toEqual([
    ['Manifest', ...last],
    'Closed',
  ])
})

test('losing one readable type closes the subscriptions that cover it, and no other', async () => {
  const { node, socket } = await testHost()
  const schema = [may('Owner', 'C', '*', ['Member']), may('Any', 'R', 'open'), may('Member', 'R', 'secret')]
  const enclave = await node.create(owner, { schema, roles: { Member: [alice.publicKey] } })
  const [wide, narrow] = [await socket(), await socket()]
  const [everything, open] = [
    wide.subscribe(alice, enclave.id),
    narrow.subscribe(alice, enclave.id, { type: 'open' }),
  ]
  await Promise.all([wide.next('EOSE'), narrow.next('EOSE')])
  await enclave.post('other', 'never')
  await enclave.revoke('Member', alice.publicKey)
  await enclave.post('secret', 'never')
  await enclave.post('open', 'shown')
  await until(() => open().length > 0)
  expect([(await wide.next('Closed')).reason, everything(), contents(open())]).toEqual([
    'access_revoked',
    [],
    ['shown'],
  ])
})

test('a subscription ends with its session', async () => {
  const { node, socket, signer } = await testHost()
  const { id } = await node.create(owner, GROUP)
  const ws = await socket()
  const { sessionPub, query, token } = openSession(alice, signer.publicKey, id, Date.now() + 2000)
  ws.say({
    type: 'Query',
    enclave: id,
    from: alice.publicKey,
    session_pub: sessionPub,
    content: encrypt(query, { session: token, filter: {} }),
  })
  expect((await ws.next('Closed')).reason).toBe('session_expired')
})

test('a reader that stops reading is cut off, and others go on', async () => {
  const { node, socket } = await testHost({ enclaveSlowReaderMs: 50 })
  const chat = await node.create(owner, GROUP)
  const ws = await socket()
  ws.on('error', () => {})
  const events = ws.subscribe(alice, chat.id)
  await ws.next('EOSE')
  ws.pause()
  let posted = 0
  // A ping to a closed connection is how the paused side finds out.
  for (; ws.readyState === ws.OPEN && posted < 200; posted++) {
    await chat.post('message', 'x'.repeat(500_000))
    ws.ping()
  }
  expect([posted < 200, events().length]).toEqual([true, 1])
})

test("the client's subscription has no gap or repeat across a long backlog, a pause and a restart", async () => {
  const first = await testHost()
  const chat = await first.node.create(owner, GROUP)
  const post = ({ host }, count) =>
    Promise.all(
      Array.from({ length: count }, () => host.api.sequencer.submit(commitBy(owner, chat.id, 'message'))),
    )
  await post(first, 1010)
  const seqs = []
  const reading = (async () => {
    for await (const { seq } of first.node.open(chat.id, alice).subscribe()) seqs.push(seq)
  })()
  await post(first, 20)
  await until(() => seqs.length === 1031)
  await chat.post('Pause')
  await chat.post('Resume')
  await post(first, 5)
  await first.stop()
  const second = await first.again()
  await post(second, 5)
  await second.node.open(chat.id, owner).post('Terminate')
  await reading
  expect(seqs).toEqual([...Array(1044).keys()])
})

test("the client's subscription throws when its access is revoked", async () => {
  const { node } = await testHost()
  const chat = await node.create(owner, GROUP)
  const events = node.open(chat.id, alice).subscribe()
  await events.next()
  await chat.revoke('Member', alice.publicKey)
  expect(await codeFrom(events.next())).toBe('ACCESS_REVOKED')
})
