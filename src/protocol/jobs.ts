import type { Bytes } from '../core/bytes.ts'
import type { Puzzle } from '../core/crypto/backend.ts'
import { hashing, signatures } from '../core/crypto/select.ts'
import { Refusal } from '../core/refusal.ts'
import { type Draft, sealCheckpoint } from './build.ts'
import { verifyChunk } from './chunk.ts'
import type { OpenEpoch } from './epoch.ts'
import type { ProvedEpoch } from './proved-epoch.ts'
import { verifyEpoch } from './verify.ts'

/** The work that is too long for a thread that also serves peers. Arguments and results are plain data. */
export const JOBS = {
  search: (puzzle: Puzzle, first: number, count: number): number | null =>
    hashing.current.search(puzzle, first, count),
  seal: (open: OpenEpoch, draft: Draft, seed: Bytes): ProvedEpoch =>
    sealCheckpoint(open, draft, signatures.current.signer(seed)),
  verifyEpoch,
  verifyChunk,
}

export type Jobs = typeof JOBS
export type JobName = keyof Jobs

export interface Job {
  name: JobName
  args: unknown[]
}

export type JobResult = { value: unknown } | { refusal: { code: string; message: string } }

export function runJob({ name, args }: Job): JobResult {
  try {
    return { value: (JOBS[name] as (...given: unknown[]) => unknown)(...args) }
  } catch (error) {
    if (!(error instanceof Refusal)) throw error
    return { refusal: { code: error.code, message: error.message } }
  }
}
