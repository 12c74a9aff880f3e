// The overlay from the command line, with real processes.
import { readFileSync, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { fromHex } from '../../../src/core/bytes.ts'
import { checkAnchoredProof, connectRegistry, createIdentity } from '../../../src/exports/enclave.ts'
import { networkAt } from '../../support/nodes.ts'
import { joindag, json, networkFile, nodeProcess } from '../../support/processes.ts'
import { scratchDir, until } from '../../support/scratch.ts'

/** Every copy of a JSON value with one part of it changed. */
function* alterations(value) {
  if (typeof value === 'number') yield value + 1
  else if (typeof value === 'string')
    for (const at of new Set([0, value.length >> 1, value.length - 1]))
      yield value.slice(0, at) + (value[at] === '1' ? '2' : '1') + value.slice(at + 1)
  else if (Array.isArray(value)) {
    yield [...value, value.at(-1) ?? '11'.repeat(32)]
    for (const [i, item] of value.entries()) for (const other of alterations(item)) yield value.with(i, other)
  } else
    for (const [key, item] of Object.entries(value))
      for (const other of alterations(item)) yield { ...value, [key]: other }
}

test("an event's proof holds offline; and when its sequencer dies, the Owner moves on from a replica", async () => {
  const cwd = scratchDir()
  const network = await networkFile(networkAt(20, 500))
  const start = (...args) => nodeProcess(scratchDir(), ['--network', network, '--enclave-api', '0', ...args])
  const hub = await start('--builder', '--registry')
  const joined = ['--peer', hub.address, '--register-at', hub.enclaveApi]
  const sequencer = await start(...joined)
  const enclave = (...args) => json(['enclave', ...args], { cwd })
  const registry = ['--registry', hub.enclaveApi]
  const member = createIdentity()
  const created = await enclave(
    'create',
    '--node',
    sequencer.enclaveApi,
    ...registry,
    '--bundle-ms',
    100,
    '--role',
    `Member=${member.publicKey}`,
  )
  const id = created.enclave
  const replica = await start(...joined, '--enclave-follow', `${id}@${sequencer.address}`)
  const { seq_pub } = await enclave('node', '--node', replica.address, '--network', network)
  await enclave('grant', id, 'Backup', seq_pub, ...registry)

  // This client knows only the enclave's id.
  const client = await (await connectRegistry(hub.enclaveApi)).open(id, member)
  const [kept, regretted] = [
    await client.post('message', 'kept', { tags: [['topic', 'x']] }),
    await client.post('message', 'oops'),
  ]
  const deletion = await client.delete(regretted.id)
  const { sth } = await client.prove(deletion.id)
  await enclave('prove', id, kept.id, ...registry, '--proof', 'event.json')
  await until(async () => (await (await fetch(`${replica.enclaveApi}/${id}/sth`)).json()).ts === sth.ts)
  await sequencer.end('SIGKILL')

  const moved = await enclave(
    'migrate',
    id,
    '--force',
    '--node',
    replica.enclaveApi,
    '--to',
    replica.enclaveApi,
    ...registry,
  )
  expect(moved).toEqual({ enclave: id, sequencer: seq_pub, events: 6 })
  const after = await client.post('message', 'still here')
  expect(after).toMatchObject({ seq: 6, sequencer: seq_pub })
  expect((await client.query({ id: regretted.id, include_deleted: true }))[0]).toMatchObject({
    status: 'deleted',
  })
  expect((await client.proveAnchored(kept.id)).sequencer).toBe(seq_pub)
  expect((await enclave('resolve', id, ...registry)).node.endpoints[0].uri).toBe(replica.enclaveApi)
  await client.prove(after.id)
  expect(await enclave('audit', id, ...registry)).toMatchObject({ valid: true, events: 7 })

  const proof = JSON.parse(readFileSync(`${cwd}/event.json`, 'utf8'))
  const light = ['--network', network, '--peer', hub.address, '--allow-stale']
  expect(await json(['light', 'check', 'event.json', ...light], { cwd })).toMatchObject({
    valid: true,
    kind: 'event',
  })
  const { anchor, root } = await json(['light', 'anchor', '--epoch', proof.anchor.receipt.epoch, ...light])
  for (const node of [hub, replica]) expect((await node.end('SIGTERM')).code).toBe(0)

  const checked = await json(['proof', 'check', 'event.json', '--anchor', anchor], { cwd })
  expect(checked).toMatchObject({
    valid: true,
    sequencer: created.sequencer,
    event: { id: kept.id, content: 'kept' },
  })
  const altered = [...alterations(proof)]
  expect(altered.length).toBeGreaterThan(70)
  for (const other of altered)
    expect(() => checkAnchoredProof(other, fromHex(root))).toThrow(
      expect.objectContaining({ name: 'Refusal' }),
    )
  writeFileSync(`${cwd}/bad.json`, JSON.stringify({ ...proof, envelope: proof.sth.sig }))
  const refused = await joindag(['proof', 'check', 'bad.json', '--root', root], { cwd })
  expect([refused.code, refused.stderr]).toEqual([
    1,
    expect.stringContaining("the head is not this enclave's"),
  ])
})
