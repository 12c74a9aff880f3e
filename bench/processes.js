import { fork, spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { NodeApi } from '../dist/client/node-api.js'
import { writeNetworkFile } from '../dist/files/network-file.js'
import { releasedMain } from '../scripts/released.js'
import { scratchDir } from './measure.js'

export const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url))

/** The folder of the released build's modules. */
export const releasedDist = () => new URL('..', pathToFileURL(releasedMain()))

export async function until(condition, pauseMs = 10) {
  for (const deadline = Date.now() + 1_800_000; !(await condition()); await sleep(pauseMs)) {
    if (Date.now() > deadline) throw new Error('the benchmark is stuck')
  }
}

export async function networkFile(epoch, epochMs, opensAtMs = Date.now(), notaries = undefined) {
  const path = join(scratchDir(), 'network.yaml')
  await writeNetworkFile(path, {
    name: 'bench',
    bootstrap: [],
    schedule: { epoch, epochMs, opensAtMs },
    notaries,
  })
  return path
}

/** `joindag run`, once it has started. `main` may be another build's, such as `releasedMain()`. */
export async function runNode(dataDir, args, { through = [], main = MAIN } = {}) {
  const [program, ...rest] = [...through, process.execPath, main, 'run', '--data-dir', dataDir, '--api', '0']
  const child = spawn(program, [...rest, ...args], {
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  const kill = () => child.kill()
  process.on('exit', kill)
  const exited = once(child, 'exit').then(() => process.off('exit', kill))
  let log = ''
  child.stderr.on('data', (text) => {
    log += text
  })
  const started = () => /^.*"msg":"started".*\n/m.exec(log)?.[0]
  await until(() => started() || child.exitCode !== null)
  if (!started()) throw new Error(log)
  const { api, addresses, enclaveApi } = JSON.parse(started())
  return {
    pid: child.pid,
    url: api,
    api: new NodeApi(api),
    address: addresses[0],
    enclaveApi,
    stop: () => kill() && exited,
  }
}

/** Runs a script of this folder in a new process, until its first message. The script exits on `stop`. */
export async function runScript(name, args, execPath = process.execPath) {
  const child = fork(new URL(name, import.meta.url), args, { execPath, execArgv: [] })
  const exited = once(child, 'exit')
  const failed = exited.then(([code, signal]) => {
    throw new Error(`${name} ended early (${signal ?? code})`)
  })
  const [message] = await Promise.race([once(child, 'message'), failed])
  function stop() {
    child.disconnect()
    return exited
  }
  return { ...message, stop }
}

/** A node reads all its tables through, from 10 s after its start. This waits until it has done that, and is at rest. */
export async function atRest({ pid }) {
  const ticks = () => {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')
    return Number(fields[11]) + Number(fields[12])
  }
  await sleep(11_000)
  for (let before = -Infinity; ticks() - before > 5; await sleep(2000)) before = ticks()
}
