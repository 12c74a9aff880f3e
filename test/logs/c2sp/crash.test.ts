import { writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { attestNode, statement } from '../../support/attestations.ts'
import { copyOfDir } from '../../support/data-dirs.ts'
import { gatewayTo } from '../../support/gateway.ts'
import { joindag, json, nodeProcess } from '../../support/processes.ts'
import { scratchDir, until } from '../../support/scratch.ts'
import { logText, otherLog, submit, vkeyOf } from '../../support/tiles.ts'

test('a witness that is killed as it answers still holds all that it has cosigned', async () => {
  const [log, dataDir] = [otherLog(), scratchDir()]
  let cosigned = 0
  for (let kills = 0; kills < 5; kills++) {
    const witness = await nodeProcess(dataDir, ['--witness-log', log.vkey])
    const held = (await json(['witness', 'status', '--api', witness.url])).logs[0].size ?? 0
    expect(held).toBeGreaterThanOrEqual(cosigned)
    for (cosigned = held; cosigned <= held + kills; cosigned++)
      expect((await submit(witness, log.request(cosigned, cosigned + 1))).status).toBe(200)
    const last = submit(witness, log.request(cosigned, cosigned + 1)).catch(() => null)
    await witness.end('SIGKILL')
    if ((await last)?.status === 200) cosigned++
  }
})

test("a log's second history gets no cosignature across a witness's kill -9, and every verifier refuses it", async () => {
  const [first, cwd, witnessDir] = [await attestNode(), scratchDir(), scratchDir()]
  await first.log.append(statement(1))
  const witnessing = ['--witness-log', await vkeyOf(first)]
  await first.stop()
  const copy = copyOfDir(first.dataDir)
  const witness = await nodeProcess(witnessDir, witnessing)
  const gateway = await gatewayTo(witness.url)
  const attestWitnesses = [(await json(['witness', 'status', '--api', gateway.url])).address]

  const honest = await attestNode({ dataDir: first.dataDir, attestWitnesses })
  const run = (node, ...args) => joindag(['attest', ...args, '--api', node.url], { cwd })
  writeFileSync(`${cwd}/policy`, (await run(honest, 'policy')).stdout)
  const demand = ['--policy', 'policy']
  await honest.log.append(statement(2))
  expect((await run(honest, 'get', 'agent-7', '--proof', 'good.tlog-proof', ...demand)).stdout).toContain(
    'cosigned',
  )
  await witness.end('SIGKILL')
  gateway.target = (await nodeProcess(witnessDir, witnessing)).url

  await honest.stop()
  const forked = await attestNode({ dataDir: copy, attestWitnesses })
  for (const n of [3, 4]) {
    await forked.log.append(statement(n))
    await until(async () =>
      JSON.stringify((await forked.client.status()).problems).includes('another history'),
    )
    expect((await logText(forked, 'checkpoint')).match(/^— /gm)).toHaveLength(1)
  }
  await run(forked, 'get', 'agent-7', '--proof', 'fork.tlog-proof')
  await run(forked, 'get', 'agent-7', '--proof', 'fork.json', '--no-anchor')
  await run(forked, 'export', '--tiles', 'fork')
  for (const { code, stderr } of await Promise.all([
    run(forked, 'get', 'agent-7', ...demand),
    run(forked, 'verify', 'agent-7', ...demand),
    run(forked, 'verify', 'fork.json', ...demand),
    run(forked, 'verify', 'fork.tlog-proof', ...demand),
    run(forked, 'monitor', ...demand),
    run(forked, 'monitor', '--tiles', 'fork', ...demand),
    run(forked, 'export', '--tiles', 'other', ...demand),
    joindag(['proof', 'check', 'fork.tlog-proof', ...demand], { cwd }),
  ]))
    expect([code, stderr]).toEqual([1, expect.stringContaining('NOT_COSIGNED')])

  const checked = await json(['proof', 'check', 'good.tlog-proof', ...demand], { cwd })
  expect(checked).toMatchObject({ valid: true, index: 1, statement: statement(2), cosignatures: [{}] })
  const again = await attestNode({ dataDir: first.dataDir, attestWitnesses })
  await again.log.append(statement(5))
  expect((await run(again, 'monitor', ...demand)).code).toBe(0)
})
