import { rmSync } from 'node:fs'
import { expect, test } from 'vitest'
import { checkBundle } from '../../../src/exports/attest.ts'
import { readCheckpoint } from '../../../src/logs/c2sp/rules/checkpoint.ts'
import { formatKey } from '../../../src/logs/c2sp/rules/keys.ts'
import { sleep } from '../../../src/runtime/sleep.ts'
import { attestNode, statement } from '../../support/attestations.ts'
import { codeFrom } from '../../support/enclaves.ts'
import { errorPage, gatewayTo } from '../../support/gateway.ts'
import { metric } from '../../support/nodes.ts'
import { json } from '../../support/processes.ts'
import { until } from '../../support/scratch.ts'
import { keyFor, logText, serve, submit, vkeyOf, witnessNode } from '../../support/tiles.ts'

/** A log, and its witnesses, each behind a gateway. */
async function witnessed(count) {
  const first = await attestNode()
  const vkey = await vkeyOf(first)
  await first.stop()
  const [gateways, attestWitnesses] = [[], []]
  while (gateways.length < count) {
    const witness = await witnessNode([vkey])
    gateways.push(await gatewayTo(witness.url))
    attestWitnesses.push(`${witness.vkey}=${gateways.at(-1).url}/v1/witness/`)
  }
  const start = () => attestNode({ dataDir: first.dataDir, attestWitnesses })
  const node = await start()
  return { node, gateways, start, policy: await logText(node, 'policy') }
}

async function headOf(node) {
  const { size, lines } = readCheckpoint(await logText(node, 'checkpoint'))
  return { size, cosigned: lines.length - 1 }
}

test('a log stays up while its witnesses are down or silent, and has them cosign when they are back', async () => {
  const { node, gateways, start, policy } = await witnessed(3)
  await node.log.append(statement(1))
  await until(async () => (await headOf(node)).cosigned === 3)
  gateways[0].answer = () => 'never'
  await node.log.append(statement(2))
  const bundle = await node.log.get('agent-7', { policy })
  expect(checkBundle(bundle, { policy }).witnessed.cosignatures).toHaveLength(2)

  for (const gateway of gateways) gateway.answer = () => errorPage(502)
  await node.log.append(statement(3))
  expect(await headOf(node)).toEqual({ size: 3, cosigned: 0 })
  await node.stop()
  const again = await start()
  await until(async () => (await metric(again.url, 'attestation_witnesses_failing')) === 3)
  await until(async () => (await fetch(`${again.url}/readyz`)).ok)
  expect(JSON.stringify((await again.client.status()).problems)).toMatch(/ATTESTATIONS_UNWITNESSED.*HTTP 502/)
  // What was cosigned before still proves the rows that it covers.
  expect((await again.log.get('agent-7', { policy, index: 2 })).tlog_proof).toBe(bundle.tlog_proof)

  for (const gateway of gateways) gateway.answer = () => undefined
  await until(async () => (await headOf(again)).cosigned === 3)
  expect(await metric(again.url, 'attestation_witnesses_failing')).toBe(0)
})

test('a log that never rests has a quorum for each row, and does not ask for each', async () => {
  const { node, gateways, policy } = await witnessed(2)
  let [asked, rows, isOver] = [0, 0, false]
  gateways[0].answer = () => void asked++
  const writing = (async () => {
    while (!isOver) await node.log.append(statement(++rows))
  })()
  for (const least of [20, 200]) {
    await until(() => rows > least)
    const bundle = await node.log.get('agent-7', { policy, index: rows - 1 })
    expect(checkBundle(bundle, { policy }).witnessed.cosignatures).toHaveLength(2)
  }
  isOver = true
  await writing
  expect(asked).toBeLessThan(rows / 2)
})

test("a rotation leaves the checkpoint's key as it is, and that key is never lost in silence", async () => {
  const { node, start, policy } = await witnessed(1)
  await node.log.append(statement(1))
  await node.log.rotateKey()
  await node.stop()
  const again = await start()
  await again.log.append(statement(2))
  expect((await again.log.get('agent-7', { policy })).entry.log_index).toBe(2)
  await again.stop()
  rmSync(`${node.dataDir}/attest-checkpoint.key`)
  expect(await codeFrom(start())).toBe('BAD_KEY_FILE')
})

test("no answer of a hostile witness gets into the log's checkpoint, or stops the log", async () => {
  let conflicts = 0
  const answers = [
    (response) => response.end('— witness.example/1 AAAAAAAAAAAA\n'),
    (response) => response.end('\nanother.example\n1\n'),
    (response) => response.writeHead(409).end(`${conflicts++ % 2}\n`),
    (response) => response.writeHead(409).end('99999999999\n'),
    (response) => response.writeHead(307, { location: '/elsewhere' }).end(),
    (response) =>
      response.on('drain', () => response.write(Buffer.alloc(2 ** 20))).write(Buffer.alloc(2 ** 20)),
    (response) => response.destroy(),
  ]
  const paths = new Set()
  const url = await serve((request, response) => paths.add(request.url) && answers[request.url[1]](response))
  const attestWitnesses = answers.map((_, i) => `${formatKey(keyFor('witness', i + 1))}=${url}/${i}`)
  const node = await attestNode({ attestWitnesses })
  for (const n of [1, 2]) await node.log.append(statement(n))
  await until(async () => (await metric(node.url, 'attestation_witnesses_failing')) === answers.length)
  expect([await headOf(node), paths.size]).toEqual([{ size: 2, cosigned: 0 }, answers.length])
})

test("a bundle's tlog-proof must be for its own row", async () => {
  const node = await attestNode()
  const policy = await vkeyOf(node)
  for (const n of [1, 2]) await node.log.append(statement(n))
  const [one, two] = await Promise.all([1, 2].map((index) => node.log.get('agent-7', { policy, index })))
  expect(() => checkBundle({ ...one, tlog_proof: two.tlog_proof }, { policy })).toThrow(/does not lead/)
})

test('witnesses that each take longer than a round still cosign the same checkpoints of a busy log', async () => {
  const { node, gateways, policy } = await witnessed(2)
  for (const [i, gateway] of gateways.entries()) {
    const witness = { url: gateway.target }
    gateway.target = await serve(async (request, response) => {
      const body = Buffer.concat(await request.toArray())
      const [answer] = await Promise.all([submit(witness, body), sleep(2200 + 700 * i)])
      response.writeHead(answer.status).end(answer.text)
    })
  }
  let [rows, isOver] = [0, false]
  const writing = (async () => {
    for (; !isOver; await sleep(50)) await node.log.append(statement(++rows))
  })()
  for (const _ of [1, 2]) {
    const { log_index: index } = await node.log.append(statement(++rows))
    expect(
      checkBundle(await node.log.get('agent-7', { policy, index }), { policy }).witnessed.cosignatures,
    ).toHaveLength(2)
  }
  isOver = true
  await writing
})

test('a log that loses its first signing key keeps its checkpoint key', async () => {
  const node = await attestNode()
  const vkey = await vkeyOf(node)
  await node.stop()
  rmSync(`${node.dataDir}/attest.key`)
  await json(['db', 'repair', '--data-dir', node.dataDir])
  expect(await vkeyOf(await attestNode({ dataDir: node.dataDir }))).toBe(vkey)
})
