// npm run fuzz -- [TARGET…] [--seconds 300] [--from 0]
// Each target runs in a thread with a 256 MB heap. Input n depends on n alone, so `--from n` repeats a failure.
import { mkdtempSync, rmSync } from 'node:fs'
import { availableParallelism, tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { isMainThread, Worker, workerData } from 'node:worker_threads'
import { Refusal } from '../dist/core/refusal.js'
import { randomFrom } from './mutate.js'
import { TARGETS } from './targets.js'

const HANG_MS = 10_000

async function work({ name, seconds, dir, counter }) {
  for (const endMs = Date.now() + 1000 * seconds; Date.now() < endMs; Atomics.add(counter, 0, 1)) {
    try {
      await TARGETS[name](randomFrom(Math.imul(counter[0], 0x9e3779b1)), dir)
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
    }
  }
}

/** Returns whether the target passed. */
async function watch(name, seconds, from) {
  const [counter, dir] = [
    new Int32Array(new SharedArrayBuffer(4)).fill(from),
    mkdtempSync(join(tmpdir(), 'joindag-fuzz-')),
  ]
  const worker = new Worker(new URL(import.meta.url), {
    workerData: { name, seconds, dir, counter },
    resourceLimits: { maxOldGenerationSizeMb: 256 },
  })
  let [last, timer] = [-1, undefined]
  const fault = await new Promise((resolve) => {
    worker.on('error', resolve).on('exit', () => resolve(null))
    timer = setInterval(() => {
      if (counter[0] === last) resolve(new Error(`it hung for ${HANG_MS} ms`))
      last = counter[0]
    }, HANG_MS)
  })
  clearInterval(timer)
  await worker.terminate()
  rmSync(dir, { recursive: true })
  if (fault) console.log(`${name}: FAILED; repeat it with "${name}" --from ${counter[0]}\n`, fault)
  else console.log(`${name}: ${(counter[0] - from).toLocaleString('en')} inputs in ${seconds} s`)
  return !fault
}

if (isMainThread) {
  const options = { seconds: { type: 'string', default: '300' }, from: { type: 'string', default: '0' } }
  const { values, positionals } = parseArgs({ options, allowPositionals: true })
  const names = positionals.length > 0 ? positionals : Object.keys(TARGETS)
  if (!names.every((name) => Object.hasOwn(TARGETS, name)) || !(values.seconds > 0)) {
    console.error(
      `Usage: npm run fuzz -- [${Object.keys(TARGETS)
        .map((name) => `"${name}"`)
        .join(' | ')}]… [--seconds N] [--from N]`,
    )
    process.exit(2)
  }
  const lane = async () => {
    while (names.length > 0)
      if (!(await watch(names.shift(), Number(values.seconds), Number(values.from)))) process.exitCode = 1
  }
  await Promise.all(Array.from({ length: availableParallelism() }, lane))
} else await work(workerData)
