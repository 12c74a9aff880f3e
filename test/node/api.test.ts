import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { fromHex, toHex } from '../../src/core/bytes.ts'
import { GENESIS } from '../../src/protocol/epoch.ts'
import { provedValues } from '../../src/protocol/multiproof.ts'
import { verifyEpoch } from '../../src/protocol/verify.ts'
import { logOp, TestChain, withBrokenSignature } from '../support/chain.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { notariesOf } from '../support/notaries.ts'
import { until } from '../support/scratch.ts'
import { chainLines, epochBytes, vector } from '../support/vectors.ts'

async function call(node, path, body = undefined, headers = {}) {
  const response = await fetch(
    node.url + path,
    body === undefined
      ? { headers }
      : { method: 'POST', headers, body: typeof body === 'string' ? body : JSON.stringify(body) },
  )
  return { status: response.status, ...(await response.json()) }
}

test('before the first checkpoint, the status is all that a miner needs, and every key is provably absent', async () => {
  const node = await testNode(networkAt(0, HOUR_MS))
  const status = await call(node, '/v1/status')
  expect(status).toMatchObject({
    network: 'test',
    peers: 0,
    synced: true,
    head: null,
    addresses: [expect.stringContaining(status.peerId)],
  })
  expect(status.open).toEqual({
    epoch: 0,
    prevRoot: '00'.repeat(32),
    prevTranscript: toHex(GENESIS.prevTranscript),
    thresholds: [10, 12, 12],
  })
  const { key } = logOp('')
  const read = await call(node, `/v1/state/${toHex(key)}`)
  expect(read).toMatchObject({ epoch: null, value: null })
  expect(provedValues(fromHex(read.proof), GENESIS.prevRoot, [key])).toEqual([null])
})

test('each delta of the vectors gets 202, 400, or 409 if it is for another epoch', async () => {
  const node = await testNode(networkAt(0, HOUR_MS))
  for (const { why, bytes, valid, id, canonical } of vector('deltas.json')) {
    const answer = await call(node, '/v1/deltas', { delta: bytes })
    if (!valid) {
      expect(answer, why).toEqual({
        status: why === 'another epoch' ? 409 : 400,
        error: { code: expect.any(String), message: expect.stringContaining('§') },
      })
      continue
    }
    expect(answer).toEqual({ status: 202, id })
    expect(
      await call(node, '/v1/deltas', { delta: toHex(withBrokenSignature(fromHex(bytes))) }),
    ).toMatchObject({ status: 400 })
    expect(await call(node, '/v1/deltas', { delta: `0x${bytes.toUpperCase()}` })).toEqual({ status: 202, id })
    expect(await call(node, `/v1/deltas/${id}`)).toEqual({ status: 'pending', epoch: 0, delta: canonical })
  }
})

test('the chain of the vectors is served byte for byte, with proofs at every epoch', async () => {
  const chain = new TestChain()
  for (const line of chainLines) chain.apply(verifyEpoch(chain.open, epochBytes(line)))
  const node = await testNode(networkAt(20, HOUR_MS), { chain })
  const { epochs, state } = vector('chain-expected.json')
  const { thresholds, ...head } = epochs[19]
  expect(await call(node, '/v1/status')).toMatchObject({ head, open: { epoch: 20, thresholds } })

  for (const { keys, proof } of vector('primitives.json').proofs.filter(({ keys }) => keys.length === 1)) {
    expect(await call(node, `/v1/state/${keys[0]}`)).toEqual({
      status: 200,
      epoch: 19,
      root: head.root,
      value: state[keys[0]] ?? null,
      proof,
    })
  }
  const [key] = Object.keys(state)
  for (const { epoch, root } of epochs) {
    expect(await call(node, `/v1/checkpoints/${epoch}`)).toEqual({ status: 200, ...chainLines[epoch] })
    const { value, proof } = await call(node, `/v1/state/${key}?epoch=${epoch}`)
    expect(provedValues(fromHex(proof), fromHex(root), [fromHex(key)])).toEqual([value && fromHex(value)])
  }
})

test('a bad request gets a fitting status, a code and a message', async () => {
  const node = await testNode(networkAt(0, HOUR_MS))
  const key = '00'.repeat(32)
  const cases = [
    [400, 'BAD_REQUEST', '/v1/state/abc'],
    [400, 'BAD_REQUEST', `/v1/state/${key}?epoch=-1`],
    [400, 'BAD_REQUEST', '/v1/state/%zz'],
    [400, 'BAD_REQUEST', '/v1/checkpoints/1e3'],
    [400, 'BAD_REQUEST', '/v1/deltas', '{"delta":'],
    [400, 'BAD_REQUEST', '/v1/deltas', ''],
    [400, 'BAD_REQUEST', '/v1/deltas', { delta: 'xyz' }],
    [400, 'BAD_REQUEST', '/v1/deltas', [1]],
    [413, 'BODY_TOO_LARGE', '/v1/deltas', { delta: '00'.repeat(40_000) }],
    [404, 'EPOCH_UNKNOWN', `/v1/state/${key}?epoch=3`],
    [404, 'EPOCH_UNKNOWN', '/v1/checkpoints/9999999999'],
    [404, 'DELTA_UNKNOWN', `/v1/deltas/${key}`],
    [404, 'NOT_FOUND', '/v2/status'],
  ]
  for (const [status, code, path, body] of cases) {
    expect(await call(node, path, body), path).toEqual({
      status,
      error: { code, message: expect.any(String) },
    })
  }
})

test("the routes that use the node's keys or change its course need its token, which only its owner can read", async () => {
  const node = await testNode(networkAt(0, HOUR_MS))
  for (const [path, body] of [
    ['/v1/writes', {}],
    ['/v1/writes'],
    ['/v1/writes/a'],
    ['/v1/forks/switch', {}],
    ['/v1/backup'],
  ]) {
    for (const headers of [{}, { authorization: `Bearer ${'00'.repeat(32)}` }]) {
      expect(await call(node, path, body, headers), path).toMatchObject({
        status: 401,
        error: { code: 'UNAUTHORIZED' },
      })
    }
  }
  const authorization = `Bearer ${readFileSync(join(node.dataDir, 'api-token'), 'utf8').trim()}`
  expect(await call(node, '/v1/writes/a', undefined, { authorization })).toMatchObject({ status: 404 })
  for (const file of ['api-token', 'node.key', 'peer.key'])
    expect(statSync(join(node.dataDir, file)).mode & 0o777).toBe(0o600)
})

test('a delta shows in the events, and goes from pending through included and settled to final', async () => {
  const chain = TestChain.quiet()
  const config = networkAt(12, 1000, -3)
  const node = await testNode(config, { chain, builder: true, reorgWindow: 1, finalityMs: 3000 })
  const events = node.client.events()
  expect((await events.next()).value).toMatchObject({ name: 'head', data: { epoch: 11 } })
  const delta = chain.mine([logOp('watched')])
  await node.client.submit(delta.bytes)
  const statuses = new Set()
  await until(async () => statuses.add((await node.client.delta(delta.id)).status).has('final'))
  expect([...statuses]).toEqual(['pending', 'included', 'settled', 'final'])

  const next = async () => (await events.next()).value
  expect([await next(), await next(), await next()]).toMatchObject([
    { name: 'delta', data: { id: delta.id, tags: ['log'] } },
    { name: 'candidate', data: { epoch: 12, outcome: 'best' } },
    { name: 'head', data: { epoch: 12, counts: [1, 0, 0] } },
  ])
  await events.return()
})

test('every metric on the Grafana dashboard is served', async () => {
  const node = await testNode({ ...networkAt(0, HOUR_MS), notaries: notariesOf('abcd') })
  const served = await (await fetch(`${node.url}/metrics`)).text()
  const used = readFileSync(new URL('../../config/grafana-dashboard.json', import.meta.url), 'utf8').match(
    /joindag_\w+/g,
  )
  expect(used.length).toBeGreaterThan(10)
  for (const name of used) expect(served).toContain(`# TYPE ${name.replace(/_bucket$/, '')} `)
})
