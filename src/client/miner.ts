import { randomBytes } from '../core/bytes.ts'
import type { Puzzle, Signer } from '../core/crypto/backend.ts'
import type { Delta } from '../protocol/delta.ts'
import type { OpenEpoch } from '../protocol/epoch.ts'
import { nonceOf, puzzleOf, SALT_BYTES, signDelta } from '../protocol/mining.ts'

/** Searches a range of counters, somewhere that does not block the caller. */
export type Search = (puzzle: Puzzle, first: number, count: number) => Promise<number | null>

export interface Miner {
  search: Search
  /** How many searches to run at once. */
  lanes: number
}

export interface MineOptions extends Miner {
  maxTries: number
  signal?: AbortSignal
  onProgress?(tries: number): void
}

/** A slice takes at most some tens of milliseconds, so that other jobs get their turn and a stop is prompt. */
const SLICE_TRIES = 2 ** 16

/** The signed delta, or null if the tries ran out or the signal came first. */
export async function mine(
  unmined: Delta,
  open: OpenEpoch,
  bits: number,
  signer: Signer,
  { search, lanes, maxTries, signal, onProgress }: MineOptions,
): Promise<{ delta: Delta | null; tries: number }> {
  let delta = null as Delta | null
  let tries = 0
  let granted = 0

  async function lane(): Promise<void> {
    while (!delta && granted < maxTries && !signal?.aborted) {
      const count = Math.min(SLICE_TRIES, maxTries - granted)
      granted += count
      const puzzle = puzzleOf(unmined, open, bits, randomBytes(SALT_BYTES))
      const counter = await search(puzzle, 0, count)
      tries += counter === null ? count : counter + 1
      if (counter === null) onProgress?.(tries)
      else delta ??= signDelta(unmined, nonceOf(puzzle, counter), signer)
    }
  }

  const useful = Math.min(lanes, Math.ceil(2 ** bits / SLICE_TRIES))
  await Promise.all(Array.from({ length: useful }, lane))
  return { delta, tries }
}
