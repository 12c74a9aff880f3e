import { availableParallelism } from 'node:os'
import { Worker } from 'node:worker_threads'
import type { Search } from '../client/miner.ts'
import { Refusal } from '../core/refusal.ts'
import type { Job, JobName, JobResult, Jobs } from '../protocol/jobs.ts'
import { type Packed, packJobs, unpackResults } from './packing.ts'

const WORKER_FILE = new URL('worker.js', import.meta.url)

/** Short jobs go to a thread several at a time, since a message costs about as much as an empty epoch. */
const MAX_JOBS_PER_MESSAGE = 32

export const CORES: number = availableParallelism()
export const DEFAULT_THREADS: number = Math.min(4, CORES)

interface Pending {
  job: Job
  resolve(value: unknown): void
  reject(error: unknown): void
}

/** Worker threads, started as they are needed. Callers bound what they queue. */
export class ThreadPool {
  readonly size: number
  readonly #workers = new Map<Worker, Pending[]>()
  readonly #queue: Pending[] = []
  #isScheduled = false
  #failure: unknown

  constructor(size = DEFAULT_THREADS) {
    this.size = size
  }

  /** A job's refusal is thrown here as it was there. */
  run<Name extends JobName>(name: Name, ...args: Parameters<Jobs[Name]>): Promise<ReturnType<Jobs[Name]>> {
    if (this.#failure) return Promise.reject(this.#failure)
    return new Promise((resolve, reject) => {
      this.#queue.push({ job: { name, args }, resolve: resolve as Pending['resolve'], reject })
      if (this.#isScheduled) return
      this.#isScheduled = true
      queueMicrotask(() => {
        this.#isScheduled = false
        this.#dispatch()
      })
    })
  }

  readonly search: Search = (puzzle, first, count) => this.run('search', puzzle, first, count)

  /** Starts every thread now. Each takes some 200 ms to load its code. */
  warmUp(): void {
    for (let worker = this.#start(); worker; worker = this.#start()) worker.unref()
  }

  #dispatch(): void {
    while (this.#queue.length > 0) {
      const worker = [...this.#workers].find(([, running]) => running.length === 0)?.[0] ?? this.#start()
      if (!worker) return
      const share = Math.min(MAX_JOBS_PER_MESSAGE, Math.ceil(this.#queue.length / (2 * this.size)))
      const batch = this.#queue.splice(0, share)
      this.#workers.set(worker, batch)
      worker.ref()
      const packed = packJobs(batch.map(({ job }) => job))
      worker.postMessage(packed, [packed.bytes.buffer as ArrayBuffer])
    }
  }

  #start(): Worker | undefined {
    if (this.#workers.size >= this.size) return undefined
    const worker = new Worker(WORKER_FILE, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 12 } })
    worker.on('error', (error) => this.#fail(error))
    worker.on('message', (results: Packed<JobResult>) => {
      const batch = this.#workers.get(worker) ?? []
      if (this.#failure) return
      this.#workers.set(worker, [])
      worker.unref()
      this.#dispatch()
      for (const [i, result] of unpackResults(results).entries()) {
        if ('value' in result) batch[i]!.resolve(result.value)
        else batch[i]!.reject(new Refusal(result.refusal.code, result.refusal.message))
      }
    })
    this.#workers.set(worker, [])
    return worker
  }

  #fail(error: unknown): void {
    this.#failure ??= error
    for (const pending of [...this.#workers.values(), this.#queue].flatMap((list) => list.splice(0)))
      pending.reject(error)
  }

  async close(): Promise<void> {
    this.#fail(new DOMException('the threads were stopped', 'AbortError'))
    await Promise.all([...this.#workers.keys()].map((worker) => worker.terminate()))
  }
}
