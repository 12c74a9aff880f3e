import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished, vi } from 'vitest'

/** A directory that is removed after the test, once whatever was started later has stopped. */
export function scratchDir() {
  const dir = mkdtempSync(join(tmpdir(), 'joindag-'))
  onTestFinished(() => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }))
  return dir
}

/** Waits for a condition, and returns its value. The time limit only ends a hung test. */
export const until = (condition, timeout = 60_000) => vi.waitUntil(condition, { timeout, interval: 15 })
