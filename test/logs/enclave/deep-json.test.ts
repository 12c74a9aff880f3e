import { expect, test } from 'vitest'
import { connectRegistry } from '../../../src/exports/enclave.ts'
import { replayLog } from '../../../src/logs/enclave/audit/audit.ts'
import { manifestFor } from '../../../src/logs/enclave/client/enclave-node.ts'
import { finalize } from '../../../src/logs/enclave/rules/event.ts'
import { withScratchStore } from '../../../src/logs/enclave/store/replay.ts'
import { commitBy, EACH, owner, testHost } from '../../support/enclaves.ts'

const deep = JSON.parse(`${'['.repeat(500)}${']'.repeat(500)}`)
const TOO_DEEP = { message: expect.stringMatching(/nested more than 128 deep/) }

test('a deep body, WebSocket message or new Manifest is refused', async () => {
  const host = await testHost()
  expect(await host.http('/', '['.repeat(1e6))).toMatchObject({ status: 400, ...TOO_DEEP })
  const socket = await host.socket()
  socket.say('['.repeat(1e6))
  expect(await socket.next('Error')).toMatchObject(TOO_DEEP)
  await expect(host.node.create(owner, { ...EACH, meta: deep })).rejects.toMatchObject(TOO_DEEP)
})

test('content that the rules do not read may have any shape, and so may the fullest tags', async () => {
  const host = await testHost()
  const chat = await host.node.create(owner, { schema: [{ event: '*', role: 'Owner', ops: ['C', 'R'] }] })
  const tags = [['a', ...Array(32_767).fill('')]]
  for (const type of ['Note', 'Reg_Node'])
    expect(await host.http('/', commitBy(owner, chat.id, type, deep, { tags }))).toMatchObject({
      status: 200,
    })
  expect(await chat.query({ type: 'Note' })).toMatchObject([
    { event: { content: JSON.stringify(deep), tags } },
  ])
})

test('a log whose Manifest is deep still replays, since the first release took one', async () => {
  const manifest = manifestFor(owner, { ...EACH, meta: deep })
  const events = [finalize(manifest, owner, 0, Date.now())]
  const size = await withScratchStore(async (store) => (await replayLog(store, [{ events }])).head.nextSeq)
  expect(size).toBe(1)
})

test('a Registry takes no deep entry, and resolves one that it holds without its meta', async () => {
  const host = await testHost({ registry: true })
  const chat = await host.node.create(owner, { schema: [{ event: '*', role: 'Owner', ops: ['C', 'R'] }] })
  const [{ event }] = await chat.query({ seq: 0 })
  const entry = commitBy(owner, host.link.registry, 'Reg_Enclave', {
    manifest_event: event,
    app: 'a',
    meta: deep,
  })
  expect(await host.http('/', entry)).toMatchObject(TOO_DEEP)
  await host.store.write((edit) => edit.on(entry, host.signer.publicKey, (log) => log.sequence(entry)))
  const registry = await connectRegistry(host.url)
  await registry.registerNode(host.signer, [host.url])
  const { enclave } = await registry.resolve(chat.id)
  expect([enclave.app, enclave.meta]).toEqual(['a', undefined])
})
