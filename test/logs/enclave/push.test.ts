import { expect, test } from 'vitest'
import { PushReceiver } from '../../../src/exports/enclave.ts'
import { RETRY_MS } from '../../../src/logs/enclave/host/pusher.ts'
import { isPublicAddress, postJson } from '../../../src/logs/enclave/host/webhook.ts'
import { alice, bob, codeFrom, may, owner, stranger, testHost, testServer } from '../../support/enclaves.ts'
import { until } from '../../support/scratch.ts'

const SCHEMA = [may('Owner', 'CRD', '*', ['Full', 'Hint']), may('Full', 'P', 'note'), may('Hint', 'N', '*')]
const LOCAL = { enclavePrivateEndpoints: true, push: { retryMs: [10, 20] } }
const contentsOf = (batches) =>
  batches.flatMap(
    ({ push }) => push?.enclaves.flatMap(({ events }) => events.map(({ content }) => content)) ?? [],
  )

async function hook({ node, signer }, id, identity = alice) {
  const state = { batches: [], isUp: true, posts: 0 }
  const server = await testServer(async (body) => {
    state.posts++
    return state.isUp ? state.receiver.receive(body).then(() => 200) : 503
  })
  const url = `${server.url}/hook`
  const receiver = new PushReceiver({
    identity,
    sequencer: signer.publicKey,
    url,
    via: node.open(id, identity),
    onBatch: (batch) => state.batches.push(batch),
  })
  return Object.assign(state, { url, receiver })
}

test('one queue carries the events of many enclaves, and only those that its role is pushed', async () => {
  const host = await testHost(LOCAL)
  const [one, two] = [
    await host.node.create(owner, { schema: SCHEMA }),
    await host.node.create(owner, { schema: SCHEMA }),
  ]
  const { url, batches } = await hook(host, one.id)
  await one.grant('Full', alice.publicKey, { endpoint: url })
  await two.grant('Hint', alice.publicKey, { endpoint: url })
  await one.post('secret', 'hidden')
  await one.post('note', 'shown')
  await two.post('note', 'hidden')
  await one.revoke('Full', alice.publicKey)
  await one.grant('Full', alice.publicKey)
  await one.post('note', 'hidden')
  await two.post('note', 'hidden')
  await until(() => batches.at(-1)?.notify?.enclaves[0].seq === 3)
  expect(contentsOf(batches)).toEqual(['shown'])
  expect(batches.at(-1).notify.enclaves).toMatchObject([{ enclave: two.id, seq: 3, type_seq: { note: 2 } }])
  expect(batches.map(({ push_seq }) => push_seq)).toEqual(batches.map((_, i) => i + 1))
  expect(await host.node.open(one.id, alice).pull(url, {})).toEqual(batches)
  expect(await host.node.open(one.id, stranger).pull(url, {})).toEqual([])
  expect(
    contentsOf(await host.ask(alice, one.id, '/', 'Pull', { url, push_seq: {}, enclave: two.id })),
  ).toEqual([])
})

test('a receiver that is down gets every event: by retry across a restart, and by Pull once retries are spent', async () => {
  const first = await testHost({ ...LOCAL, push: { retryMs: Array(10).fill(60_000) } })
  const enclave = await first.node.create(owner, { schema: SCHEMA })
  const receiver = await hook(first, enclave.id)
  await enclave.grant('Full', alice.publicKey, { endpoint: receiver.url })
  receiver.isUp = false
  await enclave.post('note', '1')
  await until(() => receiver.posts === 1)
  await enclave.post('note', '2')
  await first.stop()
  receiver.isUp = true
  const second = await first.again(LOCAL)
  await until(() => receiver.batches.length === 2)

  const writer = second.node.open(enclave.id, owner)
  receiver.isUp = false
  await writer.post('note', '3')
  await until(() => second.logs.some(({ msg }) => msg.includes('waits for Pull')))
  expect(receiver.posts).toBe(6)
  receiver.isUp = true
  await writer.post('note', '4')
  await until(() => receiver.batches.length === 4)
  expect(contentsOf(receiver.batches)).toEqual(['1', '2', '3', '4'])
  expect(RETRY_MS.map((ms) => ms / 1000)).toEqual([1, 2, 4, 8, 16, 32, 64, 128, 256, 300])
})

test('a new endpoint takes later events, the old keeps its queue, and a queue keeps only its last batches', async () => {
  const host = await testHost({ ...LOCAL, enclaveQueueLength: 2 })
  const enclave = await host.node.create(owner, { schema: SCHEMA })
  const [old, fresh] = [await hook(host, enclave.id), await hook(host, enclave.id)]
  await enclave.grant('Full', alice.publicKey, { endpoint: old.url })
  await enclave.post('note', 'old')
  await enclave.grant('Full', alice.publicKey, { endpoint: fresh.url })
  for (const count of [1, 2, 3]) {
    await enclave.post('note', 'new')
    await until(() => fresh.batches.length === count)
  }
  expect([contentsOf(old.batches), contentsOf(fresh.batches)]).toEqual([['old'], ['new', 'new', 'new']])
  const late = new PushReceiver({
    identity: alice,
    sequencer: host.signer.publicKey,
    url: fresh.url,
    via: host.node.open(enclave.id, alice),
    onBatch() {},
  })
  expect(await codeFrom(late.catchUp())).toBe('PUSH_LOST')
  expect(
    await codeFrom(
      late.receive({
        type: 'Push',
        from: host.signer.publicKey,
        to: bob.publicKey,
        url: fresh.url,
        content: 'A'.repeat(80),
      }),
    ),
  ).toBe('DECRYPT_FAILED')
})

test('by default a name that resolves to loopback is never dialled', async () => {
  const server = await testServer(() => 200)
  let dials = 0
  server.on('connection', () => dials++)
  const resolve = async () => [{ address: '127.0.0.1', family: 4 }]
  const { node, logs } = await testHost({ push: { resolve, retryMs: [] } })
  const enclave = await node.create(owner, { schema: SCHEMA })
  await enclave.grant('Hint', alice.publicKey, { endpoint: `https://hook.invalid:${server.port}/` })
  await enclave.grant('Hint', bob.publicKey, { endpoint: `https://127.0.0.1:${server.port}/` })
  await until(
    () =>
      new Set(
        logs.filter(({ problem }) => problem === '127.0.0.1 is not a public address').map(({ url }) => url),
      ).size === 2,
  )
  expect(dials).toBe(0)
})

test('the address that was checked is the one dialled, and a redirect is a failure', async () => {
  const paths = []
  const server = await testServer((_, { url }) => paths.push(url) && [307, { location: '/elsewhere' }])
  let lookups = 0
  const options = {
    allowPrivate: true,
    signal: new AbortController().signal,
    resolve: async () => ++lookups && [{ address: '127.0.0.1', family: 4 }],
  }
  await expect(postJson(`http://hook.invalid:${server.port}/first`, '{}', options)).rejects.toThrow(
    'it answered 307',
  )
  await expect(postJson(server.url, '{}', { ...options, allowPrivate: false })).rejects.toThrow('not HTTPS')
  expect([paths, lookups]).toEqual([['/first'], 1])
})

test('addresses are sorted into public and not, with nothing dialled', () => {
  const barred =
    '0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.1.1 172.31.0.1 192.168.1.1 224.0.0.1 255.255.255.255 :: ::1 ::ffff:10.0.0.1 ::ffff:7f00:1 64:ff9b::a00:1 2002:a00:1:: fd00::1 fe80::1 fe80::1%eth0 ff02::1 name'
  expect(barred.split(' ').filter(isPublicAddress)).toEqual([])
  expect(['203.0.113.7', '172.32.0.1', '2001:db8::1'].every(isPublicAddress)).toBe(true)
})
