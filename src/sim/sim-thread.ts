import { on } from 'node:events'
import { totalmem } from 'node:os'
import { Worker } from 'node:worker_threads'
import { codeOf, Refusal } from '../core/refusal.ts'
import type { Results } from './results.ts'
import type { Scenario } from './scenario.ts'
import type { OnProgress } from './simulate.ts'
import type { WorkerMessage } from './worker.ts'

// A thread runs the built file, even when this one was loaded from its source.
const WORKER_FILE = new URL('../../dist/sim/worker.js', import.meta.url)

/**
 * Room for an epoch's messages to be freed by V8's cheap young-generation collector. With the usual 48 MB, a large
 * run spends a fifth of its time collecting garbage.
 */
const YOUNG_GENERATION_MB = 384

/** V8 allows a heap 2 or 4 GB, which is too little for the largest runs. A thread may have half of the memory instead. */
const OLD_GENERATION_MB = Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2 / 2 ** 20

/** A thread that runs one simulation at a time. */
export class SimThread {
  // What a plug-in prints must not land among the results.
  readonly #worker = new Worker(WORKER_FILE, {
    execArgv: [],
    stdout: true,
    resourceLimits: {
      maxYoungGenerationSizeMb: YOUNG_GENERATION_MB,
      maxOldGenerationSizeMb: OLD_GENERATION_MB,
    },
  })

  constructor() {
    this.#worker.stdout.on('data', (text) => process.stderr.write(text))
  }

  async run(scenario: Scenario, onProgress?: OnProgress): Promise<Results> {
    this.#worker.postMessage(scenario)
    const messages = on(this.#worker, 'message', { close: ['exit'] }) as AsyncIterable<[WorkerMessage]>
    try {
      for await (const [message] of messages) {
        if ('results' in message) return message.results
        if ('refusal' in message) throw new Refusal(message.refusal.code, message.refusal.message)
        onProgress?.(message.progress)
      }
    } catch (error) {
      if (codeOf(error) !== 'ERR_WORKER_OUT_OF_MEMORY') throw error
      const cure = 'use fewer peers or epochs, or raise NODE_OPTIONS=--max-old-space-size'
      throw new Refusal('OUT_OF_MEMORY', `the simulation ran out of memory; ${cure}`)
    }
    throw new Refusal('STOPPED', 'the simulation was stopped before its end')
  }

  async close(): Promise<void> {
    await this.#worker.terminate()
  }
}
