// Once `publish --name` has ended, the name stands for what it published.
import { writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { toHex, utf8 } from '../../src/core/bytes.ts'
import { sha256 } from '../../src/core/hash.ts'
import { connect } from '../../src/exports/client.ts'
import { nameOp, resolveName } from '../../src/exports/files.ts'
import { publish } from '../../src/exports/node.ts'
import { op, signerOf, TestChain } from '../support/chain.ts'
import { HOUR_MS, networkAt, testNode } from '../support/nodes.ts'
import { json, launch } from '../support/processes.ts'
import { until } from '../support/scratch.ts'
import { fileWith, newPath } from '../support/trees.ts'

test('a version that the outbox still holds gives way to the next of that name, and to no other', async () => {
  const { client, dataDir } = await testNode(networkAt(0, HOUR_MS))
  for (const [i, name] of ['site', 'other', 'site'].entries()) {
    const publishing = launch(['publish', fileWith(`v${i}`), '--name', name, '--data-dir', dataDir])
    await until(async () => (await client.writes()).length > i)
    await publishing.end('SIGKILL')
  }
  expect((await client.writes()).map(({ status }) => status)).toEqual(['dropped', 'pending', 'pending'])
})

test('a name is written again if an earlier version comes after it in the same epoch', async () => {
  const [chain, signer, keyFile] = [TestChain.quiet(), signerOf('owner'), newPath()]
  writeFileSync(keyFile, toHex(sha256(utf8('owner'))), { mode: 0o600 })
  const node = await testNode(networkAt(chain.open.epoch, 400, -15), { chain, builder: true })
  const { cid: old } = await publish(fileWith('old'), node)
  for (let i = 0; ; i++) {
    const delta = chain.mine([op('ptr', { ...nameOp('site', old), until: i }, signer)], { signer })
    if (delta.id[0] < 0xf8) continue
    await node.client.submit(delta.bytes)
    break
  }
  const words = ['publish', fileWith('new'), '--name', 'site', '--key', keyFile, '--data-dir', node.dataDir]
  const { cid, epoch } = await json(words)
  expect(await resolveName(connect(node.url), 'site', signer.publicKey)).toMatchObject({ cid, epoch })
})
