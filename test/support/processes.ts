// The built program, as a user runs it.

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'
import { NodeApi } from '../../src/client/node-api.ts'
import { toHex } from '../../src/core/bytes.ts'
import { writeNetworkFile } from '../../src/files/network-file.ts'
import { readSecret } from '../../src/files/secret-file.ts'
import { BUNDLED_MAIN, MAIN } from './bundle.ts'
import { scratchDir, until } from './scratch.ts'

const PROGRAM = process.env.JOINDAG_SOAK === '1' ? MAIN : BUNDLED_MAIN

/** `through` is a command that runs the rest of its arguments. */
export function launch(
  args,
  { env = {}, input = '', through = [], cwd = scratchDir(), main = PROGRAM } = {},
) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(JOINDAG|npm)_/.test(name))
  const [program, ...rest] = [...through, process.execPath, main, ...args.map(String)]
  const child = spawn(program, rest, {
    cwd,
    env: { ...Object.fromEntries(inherited), XDG_CONFIG_HOME: cwd, ...env },
  })
  const run = { child, stdout: '', stderr: '', code: undefined }
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      run[stream] += text
    })
  }
  child.stdin.on('error', () => {}).end(input)
  const exited = once(child, 'close').then(([code, signal]) => Object.assign(run, { code: code ?? signal }))
  const end = (signal) => {
    child.kill(signal)
    return exited
  }
  onTestFinished(() => end('SIGKILL'))
  return Object.assign(run, { exited, end })
}

export const joindag = (args, options = {}) => launch(args, options).exited

/** Runs a command that must succeed, with `--json`. */
export async function json(args, options = {}) {
  const { code, stdout, stderr } = await joindag([...args, '--json'], options)
  if (code !== 0) throw new Error(`joindag ${args.join(' ')} exited with ${code}: ${stderr}`)
  return JSON.parse(stdout)
}

export const jsonLines = (text) =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))

export async function networkFile(config) {
  const path = join(scratchDir(), 'network.yaml')
  await writeNetworkFile(path, config)
  return path
}

/** `joindag run`, once it has started. */
export async function nodeProcess(dataDir, args = [], options = {}) {
  const run = launch(['run', '--data-dir', dataDir, '--api', '127.0.0.1:0', ...args], options)
  const started = await until(() => {
    if (run.code !== undefined) throw new Error(`the node exited with ${run.code}: ${run.stderr}`)
    return /^.*"msg":"started".*\n/m.exec(run.stderr)?.[0]
  })
  const { api: url, addresses, enclaveApi } = JSON.parse(started)
  const client = new NodeApi(url, { token: toHex(await readSecret(join(dataDir, 'api-token'))) })
  return Object.assign(run, { dataDir, url, enclaveApi, address: addresses[0], client })
}

/** A wall clock that a test can set, for the processes that get its `env`. */
export function steppedClock(byMs = 0) {
  const file = join(scratchDir(), 'clock')
  function set(offsetMs) {
    writeFileSync(`${file}.next`, String(offsetMs))
    renameSync(`${file}.next`, file)
  }
  set(byMs)
  const shim = new URL('./clock-shim.js', import.meta.url)
  return { set, env: { CLOCK_FILE: file, NODE_OPTIONS: `--import ${shim}` } }
}
