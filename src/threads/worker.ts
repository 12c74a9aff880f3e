import { parentPort } from 'node:worker_threads'
import { attempt, Refusal } from '../core/refusal.ts'
import { JOBS, type Job, type JobResult } from './jobs.ts'

function run({ name, args }: Job): JobResult {
  const value = attempt(() => (JOBS[name] as (...given: unknown[]) => unknown)(...args))
  return value instanceof Refusal ? { refusal: { code: value.code, message: value.message } } : { value }
}

parentPort!.on('message', (jobs: Job[]) => parentPort!.postMessage(jobs.map(run)))
