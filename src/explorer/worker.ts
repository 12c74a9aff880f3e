// Mining and verifying, off the page's thread.
import { type Job, runJob } from '../protocol/jobs.ts'

addEventListener('message', ({ data }: MessageEvent<Job>) => postMessage(runJob(data)))
