import { spawn } from 'node:child_process'
import { once } from 'node:events'

/** Into the current folder, also when a global install has started it. */
export const NPM_CI =
  'npm ci --global=false --location=project --prefix=. --no-audit --no-fund --no-progress --loglevel=error'

/** Runs a command, and says how long it has taken: each second on a terminal, and every ten in a log. */
export async function step(name, command, cwd = '.', env = {}) {
  const startMs = Date.now()
  const { isTTY } = process.stderr
  const say = (text, end = '\n') => process.stderr.write(`${isTTY ? '\r\x1b[K' : ''}${name}${text}${end}`)
  const seconds = () => `${Math.round((Date.now() - startMs) / 1000)} s`
  say('…', isTTY ? '' : '\n')
  const timer = setInterval(() => say(`… ${seconds()}`, isTTY ? '' : '\n'), isTTY ? 1000 : 10_000)
  const child = spawn(command, {
    cwd,
    shell: true,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  })
  const output = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr'])
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text
    })
  const [status] = await once(child, 'close')
  clearInterval(timer)
  say(status === 0 ? `: done in ${seconds()}` : ' failed:')
  process.stderr.write(status === 0 ? output.stderr : output.stdout + output.stderr)
  if (status !== 0) process.exit(status ?? 1)
}
