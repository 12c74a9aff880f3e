import { Refusal } from '../core/refusal.ts'
import type { JobName, JobResult, Jobs as JobTable } from '../protocol/jobs.ts'

/** The page's worker. It answers in the order asked. */
export class Jobs {
  readonly #worker = new Worker(new URL('worker.js', import.meta.url), { type: 'module' })
  readonly #waiting: ((result: JobResult) => void)[] = []

  constructor() {
    this.#worker.onmessage = ({ data }) => this.#waiting.shift()?.(data)
    this.#worker.onerror = () =>
      this.#waiting.shift()?.({
        refusal: { code: 'WORKER_FAILED', message: 'the worker failed; reload the page' },
      })
  }

  async run<Name extends JobName>(
    name: Name,
    ...args: Parameters<JobTable[Name]>
  ): Promise<ReturnType<JobTable[Name]>> {
    this.#worker.postMessage({ name, args })
    const result = await new Promise<JobResult>((resolve) => this.#waiting.push(resolve))
    if ('refusal' in result) throw new Refusal(result.refusal.code, result.refusal.message)
    return result.value as ReturnType<JobTable[Name]>
  }
}
