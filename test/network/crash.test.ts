import { fork } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { serialize } from 'node:v8'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { ChainStore } from '../../src/store/chain-store.ts'
import { checkStore } from '../../src/store/check.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { linkTo } from '../support/link.ts'
import { dirWith, epochsIn, headOf, isSoak, loggedItems, networkAt, testNode } from '../support/nodes.ts'
import { json, launch, networkFile, nodeProcess } from '../support/processes.ts'
import { until } from '../support/scratch.ts'

const quiet = TestChain.quiet()
const KILLS = isSoak ? 100 : 2

test(`after each of ${KILLS} kills the store is whole, and every acknowledged write lands once`, {
  timeout: 120_000 + KILLS * 10_000,
}, async () => {
  const config = networkAt(12, 200)
  const other = await testNode(config, { chain: quiet, builder: true })
  const link = await linkTo(other.address)
  const dataDir = await dirWith(quiet)
  const args = ['--network', await networkFile(config), '--builder', '--peer', link.address, '--no-discovery']
  const acknowledged = []

  // The moments are random, and seeded. These waits choose them, and stand for no condition.
  for (const [round, delayMs] of fc.sample(fc.noBias(fc.nat(400)), KILLS).entries()) {
    const node = await nodeProcess(dataDir, args)
    const held = (await node.client.writes()).map(({ id }) => id)
    expect(held).toEqual(expect.arrayContaining(acknowledged))
    const writing = (async () => {
      for (let i = 0; i < 12; i++) {
        acknowledged.push(
          (await node.client.addWrite({ id: `w${round}.${i}`, ops: [logOp(`w${round}.${i}`)] })).id,
        )
        await sleep(delayMs / 8)
      }
    })().catch((error) => expect(error.code).toBe('NODE_UNREACHABLE'))

    if (round % 2 === 0) {
      await sleep(delayMs)
    } else {
      // It builds a fork alone while the other side gains more work, and dies as it switches back.
      await until(async () => (await node.client.status()).synced)
      link.cut()
      const own = await node.client.addWrite({ id: `own${round}`, ops: [logOp(`own${round}`)] })
      acknowledged.push(own.id)
      const heavy = await Promise.all(
        [1, 2, 3, 4, 5, 6].map((i) =>
          other.client.addWrite({ ops: [logOp(`other${round}.${i}`)], surplus: 8 }),
        ),
      )
      await until(async () => (await node.client.write(own.id)).status !== 'pending')
      // The fork must leave the reorganisation window. A node that has lost the builder it heard never says "settled".
      const lastEpoch = await until(async () => (await other.client.write(heavy.at(-1).id)).epoch)
      await until(() => headOf(other).epoch >= lastEpoch + 3)
      link.mend()
      await until(() => other.links().length > 0)
      await sleep(delayMs / 4)
    }
    await node.end('SIGKILL')
    await writing
    expect((await json(['db', 'check', '--data-dir', dataDir])).epoch).toBeGreaterThanOrEqual(11)
  }

  const node = await nodeProcess(dataDir, args)
  await until(async () => (await node.client.status()).synced)
  const writes = await until(async () => {
    const listed = await node.client.writes()
    return listed.every(({ status }) => status === 'settled') && listed
  })
  await until(() => headOf(other).epoch > Math.max(...writes.map(({ epoch }) => epoch)))
  const landed = loggedItems(epochsIn(other.store)).filter((item) => !item.startsWith('other'))
  expect(landed.sort()).toEqual(writes.map(({ id }) => id).sort())
  expect(landed).toEqual(expect.arrayContaining(acknowledged))
})

const STORE_KILLS = isSoak ? 100 : 4

test(`a store that does nothing but reorganise is whole after each of ${STORE_KILLS} kills`, async () => {
  const branches = ['a', 'b'].map((name) => {
    const chain = quiet.fork()
    for (let i = 0; i < 20; i++) chain.add([1, 2, 3].map((j) => chain.mine([logOp(name, `${i}.${j}`)])))
    return chain.epochs.slice(12)
  })
  const dataDir = await dirWith(quiet)
  const file = join(dataDir, 'branches')
  writeFileSync(file, serialize(branches))
  const heads = new Set()
  for (const delayMs of fc.sample(fc.noBias(fc.nat(100)), STORE_KILLS)) {
    const child = fork(new URL('../support/reorganise.js', import.meta.url), [dataDir, file], {
      execArgv: [],
    })
    await once(child, 'message')
    await sleep(delayMs)
    child.kill('SIGKILL')
    expect(await once(child, 'exit')).toEqual([null, 'SIGKILL'])
    const store = await ChainStore.open(dataDir)
    heads.add((await checkStore(store, 1).finally(() => store.close())).epoch)
  }
  // A switch of 20 epochs is two batches: one that undoes 16, and one that does the rest.
  expect([15, 31]).toEqual(expect.arrayContaining([...heads]))
})

test.skipIf(process.platform === 'win32')(
  'a failing disk write stops the node with one clear line, and a whole store',
  async () => {
    const dataDir = await dirWith(quiet)
    // No file may grow past 50 kB or so, which LevelDB's log soon needs to.
    const through = ['sh', '-c', 'ulimit -f 100 && exec "$@"', 'sh']
    const network = await networkFile(networkAt(100_000, 1000))
    const args = [
      'run',
      '--data-dir',
      dataDir,
      '--network',
      network,
      '--builder',
      '--api',
      '0',
      '--log-level',
      'error',
    ]
    const { code, stderr } = await launch(args, { through }).exited
    expect(stderr).toMatch(
      /^joindag: cannot write to .*File too large; nothing stored is lost.*\[STORE_WRITE_FAILED\]\n$/,
    )
    expect(code).toBe(1)

    const store = await ChainStore.open(dataDir)
    expect((await checkStore(store, Infinity).finally(() => store.close())).epoch).toBeGreaterThan(20)
  },
)
