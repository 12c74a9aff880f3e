import { readdirSync } from 'node:fs'
import { expect, test } from 'vitest'
import { logOp, mineDelta, TestChain } from '../support/chain.ts'
import { dirWith, isSoak, metric, networkAt, testNode } from '../support/nodes.ts'
import { json, networkFile, nodeProcess } from '../support/processes.ts'
import { until } from '../support/scratch.ts'

const EPOCHS = isSoak ? 10_000 : 20
const DELTAS = 8
const EPOCH_MS = isSoak ? 80 : 700

test.skipIf(process.platform !== 'linux')(
  `over ${EPOCHS} busy epochs, a node's memory, handles and work stay flat`,
  { timeout: 120_000 + EPOCHS * EPOCH_MS * 6 },
  async () => {
    const quiet = TestChain.quiet()
    const config = networkAt(12, EPOCH_MS)
    const settings = ['--builder', '--retention', 20, '--finality-ms', 1000, '--log-level', 'info']
    const node = await nodeProcess(await dirWith(quiet), [
      '--network',
      await networkFile(config),
      ...settings,
    ])
    const writer = await testNode(config, {
      chain: quiet,
      peers: [node.address],
      retention: 20,
      finalityMs: 1000,
    })
    await until(() => writer.engine.health.isSynced(Date.now()))

    // Each delta writes a new key and one of a few that fill up.
    let busyEpochs = 0
    writer.peer.subscribe((notice) => {
      if (notice.kind !== 'advanced') return
      busyEpochs += notice.epochs.filter(({ deltas }) => deltas.length >= DELTAS).length
      setImmediate(() => {
        const { open } = writer.engine.chain
        for (let i = 0; i < DELTAS; i++)
          writer.peer.submit(
            mineDelta(open, [logOp('new', `${open.epoch}.${i}`), logOp('again', `${i % 2}`)]).bytes,
          )
      })
    })

    const samples = []
    for (let tenth = 1; tenth <= 10; tenth++) {
      await until(() => busyEpochs >= (EPOCHS * tenth) / 10, EPOCHS * EPOCH_MS * 6)
      const [seconds, epoch, resident] = await Promise.all(
        ['work_seconds_sum', 'head_epoch', 'resident_memory_bytes'].map((name) => metric(node.url, name)),
      )
      const last = samples.at(-1) ?? { seconds: 0, epoch: 11 }
      const handles = readdirSync(`/proc/${node.child.pid}/fd`).length
      samples.push({
        seconds,
        epoch,
        msPerEpoch: (1000 * (seconds - last.seconds)) / (epoch - last.epoch),
        residentMb: resident / 1e6,
        handles,
      })
    }

    const [settled, last] = [samples[4], samples[9]]
    expect(last.handles).toBeLessThanOrEqual(settled.handles + 8)
    expect(Math.max(...samples.map(({ residentMb }) => residentMb))).toBeLessThan(400)
    if (isSoak) {
      console.table(samples)
      expect(last.residentMb).toBeLessThan(settled.residentMb * 1.2)
      expect(last.msPerEpoch).toBeLessThan(settled.msPerEpoch * 1.5)
    }
    await node.end('SIGINT')
    expect((await json(['db', 'check', '--data-dir', node.dataDir])).keys).toBeGreaterThan(
      2 * DELTAS * EPOCHS,
    )
  },
)
