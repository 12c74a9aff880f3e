import { expect, test } from 'vitest'
import { connectEnclaves } from '../../../src/exports/enclave.ts'
import { manifestFor } from '../../../src/logs/enclave/client/enclave-node.ts'
import { memoryInProcess } from '../../../src/logs/enclave/client/head-tracker.ts'
import { finalize } from '../../../src/logs/enclave/rules/event.ts'
import { decrypt, encrypt, sessionKeys } from '../../../src/logs/enclave/rules/session.ts'
import { enclavePage, hasBrowser } from '../../support/browser.ts'
import { copyOfDir } from '../../support/data-dirs.ts'
import {
  alice,
  codeFrom,
  commitBy,
  EACH,
  may,
  owner,
  stranger,
  tamperingNode,
  testHost,
} from '../../support/enclaves.ts'
import { HOUR_MS } from '../../support/nodes.ts'

const ZEROS = '00'.repeat(32)

test('the client refuses whatever a node alters', async () => {
  const { node, url, signer } = await testHost()
  const chat = await node.create(owner, EACH)
  const other = await node.create(owner, EACH)
  const { id: eventId } = await chat.post('message', 'true')
  await other.post('message', 'elsewhere')
  const elsewhere = await other.query({ seq: 1 })
  let lie = () => {}
  const proxy = await tamperingNode(url, (answer, path, request) => {
    if (answer.type !== 'Response') return void lie(answer, path)
    const { response } = sessionKeys(signer, request.enclave, request.session_pub)
    const plain = JSON.parse(decrypt(response, answer.content))
    lie(plain, path)
    return { ...answer, content: encrypt(response, plain) }
  })
  const fooled = (await connectEnclaves(proxy.url)).open(chat.id, owner)
  const forged = finalize(commitBy(owner, chat.id, 'message'), stranger, 1, Date.now())
  const cases = [
    [() => fooled.query(), ({ events }) => events && Object.assign(events[1].event, { content: 'false' })],
    [() => fooled.query(), ({ events }) => events?.reverse()],
    [() => fooled.query(), ({ events }) => events?.splice(1, 1, ...elsewhere)],
    [
      () => fooled.query({ seq: 1 }),
      ({ events }) => events?.splice(0, 1, { event: forged, status: 'active' }),
    ],
    [() => fooled.post('message', 'x'), (receipt) => receipt.seq++],
    [() => fooled.head(), (head) => head.ts++],
    [
      () => fooled.prove(eventId),
      (proof, path) => path === '/inclusion' && Object.assign(proof, { state_hash: ZEROS }),
    ],
    [
      () => fooled.state('rbac', owner.publicKey),
      (proof, path) => path === '/state' && Object.assign(proof, { v: null }),
    ],
  ]
  for (const [call, alter] of cases) {
    lie = () => {}
    await call()
    lie = alter
    expect(await codeFrom(call()), String(alter)).toBe('FALSE_ANSWER')
  }
  expect(await codeFrom(connectEnclaves(url, { key: alice.publicKey }))).toBe('WRONG_NODE')
})

test('a node that only repeats a pinned key cannot give a head under its own', async () => {
  const { node, url, signer } = await testHost()
  const { id } = await node.create(owner, EACH)
  const key = alice.publicKey
  const impostor = await tamperingNode(url, (answer) => ({
    ...answer,
    seq_pub: key,
    sequencer: signer.publicKey,
  }))
  expect(await codeFrom((await connectEnclaves(impostor.url, { key })).open(id, owner).head())).toBe(
    'FALSE_ANSWER',
  )
})

test('a remembered head exposes a node that has dropped or rewritten events', async () => {
  const first = await testHost()
  const second = await testHost({ signer: first.signer })
  const manifest = manifestFor(owner, EACH)
  for (const { http } of [first, second]) await http('/', manifest)
  const memory = memoryInProcess()
  const [honest, forked] = await Promise.all(
    [first, second].map(async ({ url }) =>
      (await connectEnclaves(url, { memory })).open(manifest.enclave, owner),
    ),
  )
  await honest.post('message', 'one')
  await honest.head()
  const codes = []
  for (const _ of [1, 2, 3]) {
    const calls = [forked.head(), forked.query(), forked.post('message', 'x'), forked.subscribe().next()]
    codes.push(...new Set(await Promise.all(calls.map(codeFrom))))
    await second.http('/', commitBy(owner, manifest.enclave, 'message', 'two'))
  }
  expect(codes).toEqual(['HEAD_ROLLED_BACK', 'HISTORY_REWRITTEN', 'HISTORY_REWRITTEN'])
  await honest.post('message', 'three')
  expect((await honest.head()).sth.ts).toBe(3)
})

test.skipIf(!hasBrowser)(
  'in a browser, from another origin, the client posts, subscribes and proves',
  async () => {
    const { url } = await testHost()
    const page = await enclavePage()
    const script = `import('/enclave.js').then(async ({ connectEnclaves, createIdentity }) => {
    const chat = await (await connectEnclaves('${url}')).create(createIdentity(), ${JSON.stringify(EACH)})
    const next = chat.subscribe({ type: 'message' }).next()
    await chat.post('message', 'héllo')
    const { event, inclusion } = await chat.prove((await next).value)
    return [event.content, inclusion.li]
  })`
    expect(await page.evaluate(script)).toEqual(['héllo', 1])
  },
)

test('a client notices the loss of an event whose bundle was still open, and is not misled by one that it may no longer read', async () => {
  const first = await testHost()
  const second = await testHost({ signer: first.signer })
  const schema = [
    may('Owner', 'CR', '*'),
    may('Owner', 'C', 'Revoke', ['Member']),
    may('Member', 'R', 'message'),
    may('Any', 'R', 'notice'),
  ]
  const manifest = manifestFor(owner, {
    schema,
    roles: { Member: [alice.publicKey] },
    bundle: { timeout: HOUR_MS },
  })
  for (const { http } of [first, second]) await http('/', manifest)
  const memory = memoryInProcess()
  const open = async ({ url }, identity, more = {}) =>
    (await connectEnclaves(url, more)).open(manifest.enclave, identity)
  for (const host of [first, second]) await (await open(host, owner)).post('message', host.url)
  expect(await (await open(first, alice, { memory })).query()).toHaveLength(1)
  expect(await codeFrom((await open(second, alice, { memory })).query())).toBe('HISTORY_REWRITTEN')

  await (await open(first, owner)).revoke('Member', alice.publicKey)
  expect(await (await open(first, alice, { memory })).query()).toEqual([])
})

test('post notices a receipt for a seq that it has seen before', async () => {
  const first = await testHost()
  const chat = await first.node.create(owner, { schema: 'group', bundle: { size: 100, timeout: 60_000 } })
  await first.stop()
  const old = copyOfDir(first.dir)
  const second = await first.again()
  const post = (text) =>
    chat
      .post('message', text)
      .catch((error) =>
        error.code === 'NODE_UNREACHABLE' ? chat.post('message', text) : Promise.reject(error),
      )
  expect((await post('lost')).seq).toBe(1)
  await second.stop()
  await first.again({ dir: old })
  expect(await codeFrom(post('another event 1'))).toBe('HISTORY_REWRITTEN')
})
