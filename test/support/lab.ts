// Real nodes on hosts of their own. 11.0.0.0/24 stands for the internet, since libp2p takes every range that is
// meant for examples to be private. It exists only on the lab's own switch.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFailed, onTestFinished, test, vi } from 'vitest'
import { Lab, labProblem } from '../../scripts/lab.js'
import { toHex } from '../../src/core/bytes.ts'
import { logOp } from './chain.ts'
import { nodeProcess } from './processes.ts'
import { scratchDir } from './scratch.ts'

export const PORT = 7701
export const addressOf = ({ ip }) => `/ip4/${ip}/tcp/${PORT}`

/** A test that is given a lab with one switch, or that is skipped with the reason. */
export function labTest(name, run) {
  test(name, async ({ skip }) => {
    skip(labProblem !== null, labProblem ?? '')
    const lab = new Lab()
    onTestFinished(() => lab.close())
    await run(lab, await lab.wire(), skip)
  })
}

/** As `until`, for conditions that each start a process. */
export const eventually = (condition, timeout = 60_000) => vi.waitUntil(condition, { timeout, interval: 150 })

/** `joindag run` on a host, listening on all its addresses. */
export async function nodeOn(host, network, args = [], { dataDir = scratchDir(), env = {} } = {}) {
  const all = ['--network', network, '--listen', `/ip4/0.0.0.0/tcp/${PORT}`, '--threads', 1, ...args]
  const run = await nodeProcess(dataDir, all, { through: host.through, env })
  onTestFailed(() => console.log(`The log of ${run.address} ends:\n${run.stderr.slice(-4000)}`))
  const get = async (path) => (await host.curl(`${run.url}${path}`)).body
  const token = readFileSync(join(dataDir, 'api-token'), 'utf8').trim()
  return Object.assign(run, {
    id: run.address.split('/').at(-1),
    status: () => get('/v1/status'),
    peers: () => get('/v1/peers'),
    linkTo: async (other) => (await get('/v1/peers')).find(({ peerId }) => peerId === other.id),
    /** Hands the outbox a LOG write to the topic `chat`. */
    async write(item) {
      const { key, payload } = logOp(item)
      const body = JSON.stringify({ ops: [{ key: toHex(key), payload: toHex(payload) }] })
      return (await host.curl(`${run.url}/v1/writes`, '-H', `authorization: Bearer ${token}`, '-d', body))
        .body
    },
    holds: async (item) =>
      (await get(`/v1/state/${toHex(logOp(item).key)}`)).value?.includes(toHex(Buffer.from(item))),
    /** Deltas that came by gossip, or from a client, and were taken. */
    async accepted() {
      const line = /^joindag_messages_total\{.*"delta".*"accept".*\} (\d+)/m.exec(await get('/metrics'))
      return Number(line?.[1] ?? 0)
    },
  })
}
