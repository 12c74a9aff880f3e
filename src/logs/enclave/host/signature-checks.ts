import { Worker } from 'node:worker_threads'
import { isSigned, type Signed } from '../rules/identity.ts'

const WORKER_FILE = new URL('signature-worker.js', import.meta.url)
/** Enough to pay for a message, and few enough that the sequencer soon has work. */
const MAX_BATCH = 32
/** So few are checked sooner here than on the thread, and a quiet node never starts it. */
const MAX_UNSENT = 2

interface Check {
  signed: Signed
  resolve(isValid: boolean): void
  reject(error: unknown): void
}

/**
 * Checks commits' signatures on a thread, while the main one signs and stores earlier commits. That takes as long
 * as checking, so one thread keeps up. It is not of the node's pool, where a commit would wait behind mining and
 * sync. Callers bound what they queue.
 */
export class SignatureChecks {
  readonly #gathered: Check[] = []
  /** The batches that the thread has yet to answer, oldest first. */
  readonly #sent: Check[][] = []
  #worker: Worker | undefined
  #last: Promise<boolean> | undefined

  /** Checks settle in the order in which they were asked for. */
  check({ from, hash, sig }: Signed): Promise<boolean> {
    this.#last = new Promise((resolve, reject) => {
      const count = this.#gathered.push({ signed: { from, hash, sig }, resolve, reject })
      if (count === 1) setImmediate(() => this.#flush())
      if (count === MAX_BATCH) this.#flush()
    })
    return this.#last
  }

  #flush(): void {
    const batch = this.#gathered.splice(0)
    if (batch.length === 0) return
    try {
      if (batch.length <= MAX_UNSENT && this.#sent.length === 0) {
        for (const { signed, resolve } of batch) resolve(isSigned(signed))
        return
      }
      this.#worker ??= this.#start()
      this.#worker.postMessage(batch.map(({ signed }) => signed))
      this.#sent.push(batch)
    } catch (error) {
      for (const { reject } of batch) reject(error)
    }
  }

  #start(): Worker {
    return new Worker(WORKER_FILE, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 4 } })
      .on('message', (verdicts: boolean[]) => {
        for (const [i, { resolve }] of this.#sent.shift()!.entries()) resolve(verdicts[i]!)
      })
      .on('error', (error) => {
        this.#worker = undefined
        for (const { reject } of this.#sent.splice(0).flat()) reject(error)
      })
  }

  /** Waits for the checks that are under way. */
  async close(): Promise<void> {
    await Promise.allSettled([this.#last])
    await this.#worker?.terminate()
  }
}
