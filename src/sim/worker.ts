import { parentPort } from 'node:worker_threads'
import { Refusal } from '../core/refusal.ts'
import type { Results } from './results.ts'
import type { Scenario } from './scenario.ts'
import { type Progress, simulate } from './simulate.ts'

export type WorkerMessage =
  { progress: Progress } | { results: Results } | { refusal: { code: string; message: string } }

const post = (message: WorkerMessage): void => parentPort!.postMessage(message)

parentPort!.on('message', async (scenario: Scenario) => {
  try {
    post({ results: await simulate(scenario, (progress) => post({ progress })) })
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
    post({ refusal: { code: error.code, message: error.message } })
  }
})
