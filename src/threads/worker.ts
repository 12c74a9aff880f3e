import { constants, getPriority, setPriority } from 'node:os'
import { parentPort } from 'node:worker_threads'
import { type Job, runJob } from '../protocol/jobs.ts'
import { type Packed, packResults, unpackJobs } from './packing.ts'

// Linux gives each thread its own priority, so on a busy machine gossip and the API can go first.
if (process.platform === 'linux')
  setPriority(Math.max(getPriority(), constants.priority.PRIORITY_BELOW_NORMAL))

parentPort!.on('message', (packed: Packed<Job>) => {
  const jobs = unpackJobs(packed)
  const results = packResults(jobs, jobs.map(runJob))
  parentPort!.postMessage(results, [results.bytes.buffer as ArrayBuffer])
})
