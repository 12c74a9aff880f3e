import { writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { fromHex, toHex } from '../../../src/core/bytes.ts'
import { connect } from '../../../src/exports/client.ts'
import {
  checkAnchoredProof,
  checkEquivocation,
  connectEnclaves,
  createIdentity,
} from '../../../src/exports/enclave.ts'
import { submitOwn } from '../../../src/logs/enclave/client/enclave.ts'
import { EnclaveNode, manifestFor } from '../../../src/logs/enclave/client/enclave-node.ts'
import { EnclaveLink, linkTo } from '../../../src/logs/enclave/client/link.ts'
import { httpTransport } from '../../../src/logs/enclave/client/transport.ts'
import { OVERLAY } from '../../../src/logs/enclave/overlay/service.ts'
import { streamTransport } from '../../../src/logs/enclave/overlay/streams.ts'
import { provesEquivocation } from '../../../src/logs/enclave/rules/envelope.ts'
import { decodeDelta } from '../../../src/protocol/delta.ts'
import { startLoneHost } from '../../../src/transports/lone-host.ts'
import { alice, codeFrom, EACH, owner, testServer } from '../../support/enclaves.ts'
import { epochsIn, isSoak, networkAt, testNode } from '../../support/nodes.ts'
import { scratchDir, until } from '../../support/scratch.ts'

/** Past the epochs in which the thresholds of a new network come down, so that anchors are cheap. */
const network = () => networkAt(20, 400)

async function enclaveNode(config, settings = {}) {
  const node = await testNode(config, { enclaveApi: '127.0.0.1:0', anchoringMs: 0, ...settings })
  const link = await linkTo(httpTransport(`http://${node.enclaves.address}`))
  return {
    ...node,
    link,
    host: new EnclaveNode(link),
    logs: node.logs,
    enclaveStore: node.enclaves.host.api.setup.store,
  }
}

const ENCLAVES = isSoak ? 1000 : 200

test(`${ENCLAVES} active enclaves are all anchored, with at most one delta an epoch`, async () => {
  const node = await enclaveNode(network(), { builder: true })
  const { api } = node.enclaves.host
  const manifests = Array.from({ length: ENCLAVES }, () => manifestFor(owner, EACH))
  const hidden = await node.host.create(owner, { ...EACH, overlay: false })
  await Promise.all(manifests.map((manifest) => api.commit(manifest)))
  const chats = manifests.map(({ enclave }) => node.host.open(enclave, owner))
  const receipts = []
  for (let i = 0; i < ENCLAVES; i += 100)
    receipts.push(...(await Promise.all(chats.slice(i, i + 100).map((chat) => chat.post('message', 'hi')))))
  for (const { id } of chats)
    await until(() => api.handle({ method: 'GET', url: `/${id}/anchor?size=2` }).catch(() => null))

  for (const i of [0, ENCLAVES / 2, ENCLAVES - 1]) {
    const proof = await chats[i].proveAnchored(receipts[i].id)
    const { root } = node.store.entry(proof.anchor.receipt.epoch)
    expect(checkAnchoredProof(proof, root).event.enclave).toBe(chats[i].id)
  }
  const deltas = epochsIn(node.store).map((epoch) => epoch.deltas.map(decodeDelta))
  expect(Math.max(...deltas.map((some) => some.length))).toBe(1)
  // The pointer is the latest round's, at the cap of its weight.
  const [pointer] = (
    await connect(node.url).get({ tag: 'ptr', scope: 'joindag/enclaves', name: fromHex(node.link.key) })
  ).records
  expect(pointer).toMatchObject({ level: 8, until: deltas.flat().length })

  expect(await codeFrom(hidden.proveAnchored((await hidden.post('message', 'x')).id))).toBe('NOT_ANCHORED')
  expect(await codeFrom(hidden.envelope())).toBe('NOT_ANCHORED')
  expect(node.running(OVERLAY).witness.equivocations).toEqual([])
})

test('an anchor outlives a restart, and a head from before it is anchored after', async () => {
  const config = network()
  const first = await enclaveNode(config, { builder: true })
  const chat = await first.host.create(owner, EACH)
  const early = await chat.post('message', 'early')
  const proof = await chat.proveAnchored(early.id)
  await first.stop()
  const silent = await enclaveNode(config, { builder: true, dataDir: first.dataDir, anchoringMs: Infinity })
  const late = await silent.host.open(chat.id, owner).post('message', 'late')
  await silent.stop()
  const again = (await enclaveNode(config, { builder: true, dataDir: first.dataDir })).host.open(
    chat.id,
    owner,
  )
  expect((await again.proveAnchored(late.id)).sth.ts).toBe(3)
  expect(await again.proveAnchored(early.id)).toEqual(proof)
})

/** Two nodes with one key, which take one Manifest and then different events. */
async function twoFaced(config, lengths, settings) {
  const liar = createIdentity()
  const manifest = manifestFor(owner, EACH)
  const faces = []
  for (const [face, length] of lengths.entries()) {
    const dataDir = scratchDir()
    writeFileSync(`${dataDir}/sequencer.key`, toHex(liar.secret))
    const node = await enclaveNode(config, { dataDir, anchoringMs: Infinity, ...settings })
    await submitOwn(new EnclaveLink(node.link, manifest.enclave, owner), manifest)
    const chat = node.host.open(manifest.enclave, owner)
    for (let i = 1; i < length; i++) await chat.post('message', `face ${face}`)
    faces.push({ ...node, chat })
  }
  return { id: manifest.enclave, liar, faces }
}

test.each([[[3, 3]], [[2, 7]], [[5, 3]]])(
  'a sequencer that shows two witnesses histories of %j bundles is exposed, to every peer and their clients',
  async (lengths) => {
    const config = network()
    const { id, liar, faces } = await twoFaced(config, lengths, { overlay: false })
    const relay = await testNode(config)
    const witnesses = []
    for (const face of faces)
      witnesses.push(
        await enclaveNode(config, {
          peers: [relay.address],
          enclaveFollows: [`${id}@${face.link.transport.address}`],
        }),
      )
    const [proof] = await until(
      async () => (await relay.client.equivocations()).length > 0 && relay.client.equivocations(),
    )
    expect(checkEquivocation(proof)).toEqual({ enclave: id, sequencer: liar.publicKey })
    for (const witness of witnesses) await until(() => witness.logged(/signed two histories/))

    await witnesses[0].stop()
    const restarted = await enclaveNode(config, { dataDir: witnesses[0].dataDir })
    expect(checkEquivocation(await restarted.host.witness(await faces[1].chat.envelope())).enclave).toBe(id)
  },
)

test('a client that was shown another history exposes it through one witness', async () => {
  const config = network()
  const { id, faces } = await twoFaced(config, [6, 4], { overlay: false })
  const witness = await enclaveNode(config, { enclaveFollows: [`${id}@${faces[0].address}`] })
  await until(() => witness.logged(/witnessing an enclave, but not copying it/))
  expect(await witness.host.witness(await faces[0].chat.envelope())).toBeNull()
  expect(checkEquivocation(await witness.host.witness(await faces[1].chat.envelope())).enclave).toBe(id)
})

test('no answer from a followed node or a Registry stops a node', async () => {
  for (const code of ['STORE_DAMAGED', { toString: 1 }]) {
    const { url } = await testServer(() => [500, {}, JSON.stringify({ type: 'Error', code, message: code })])
    const node = await enclaveNode(network(), {
      enclaveFollows: [`${owner.publicKey}@${url}`],
      registerAt: url,
    })
    await until(() => node.logged(/cannot follow/) && node.logged(/cannot list/))
    await node.stop()
  }
})

test('no mix of the heads of an honest sequencer frames it', async () => {
  const node = await enclaveNode(network(), { anchoringMs: Infinity })
  const heads = []
  for (let n = 0; n < 2; n++) {
    const chat = await node.host.create(owner, EACH)
    for (let i = 0; i < 4; i++) heads.push(await chat.post('message', `${i}`).then(() => chat.envelope()))
  }
  for (const older of heads) {
    expect(await node.host.witness(older)).toBeNull()
    for (const newer of heads.filter(({ sth }) => sth.ts >= older.sth.ts)) {
      const log = node.enclaveStore.log(newer.enclave)
      const path = log.consistency(older.sth.ts, newer.sth.ts)
      for (const prefix of [toHex(log.bundleTree.root(older.sth.ts)), ...heads.map(({ sth }) => sth.r)])
        for (const relabelled of [older, { ...older, enclave: newer.enclave }])
          expect(provesEquivocation({ older: relabelled, newer, prefix, path })).toBe(false)
    }
  }
})

test('over libp2p a client posts, subscribes and proves, and a replica follows once it has a role', async () => {
  const config = network()
  const node = await enclaveNode(config, { anchoringMs: Infinity })
  const lone = await startLoneHost({ peers: [node.address] })
  try {
    const host = new EnclaveNode(await linkTo(streamTransport(lone.streams, config.name, node.address)))
    const chat = await host.create(owner, { ...EACH, roles: { Member: [alice.publicKey] } })
    const feed = chat.subscribe({ type: 'message' })
    const texts = Array.from({ length: 8 }, (_, i) => String(i).repeat(600_000))
    const receipts = []
    for (const text of texts) receipts.push(await chat.post('message', text))
    for (const text of texts) expect((await feed.next()).value.content === text).toBe(true)
    await feed.return()
    expect(await codeFrom(chat.post('message', 'x'.repeat(1_100_000)))).toBe('BODY_TOO_LARGE')
    await chat.delete(receipts[0].id)

    const replica = await enclaveNode(config, { enclaveFollows: [`${chat.id}@${node.address}`] })
    await until(() => replica.logged(/witnessing an enclave, but not copying it/))
    await chat.grant('Backup', replica.link.key)
    await chat.delete(receipts[1].id)
    await until(() => replica.enclaveStore.find(chat.id)?.head.signed?.sth.ts === 12)
    const copy = (await connectEnclaves(replica.enclaves.address)).open(chat.id, alice, {
      sequencer: node.link.key,
    })
    expect((await copy.query({ type: 'message' })).map(({ event }) => event.seq)).toEqual([3, 4, 5, 6, 7, 8])
    expect((await copy.prove(receipts[7].id)).sequencer).toBe(node.link.key)
    expect(await codeFrom(copy.post('message', 'here?'))).toBe('ENCLAVE_MIGRATED')
    expect(
      await replica.host
        .open(chat.id, createIdentity())
        .query()
        .catch(() => []),
    ).toEqual([])
  } finally {
    await lone.stop()
  }
})
