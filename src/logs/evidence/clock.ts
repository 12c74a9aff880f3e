// One op from a fast clock would hold back every later op of its device, since timestamps never go back and other
// devices wait for an op's time to come. Commands are too brief to see a clock jump. So the log remembers how the
// wall clock stood against the machine's uptime, which is never set.
import { existsSync, readFileSync } from 'node:fs'
import { uptime } from 'node:os'
import { DOUBT_MS } from '../../engine/timekeeper.ts'

/** Only Linux has this. Without it, a jump cannot be told from a restart of the machine. */
const BOOT_FILE = '/proc/sys/kernel/random/boot_id'
const BOOT = existsSync(BOOT_FILE) ? readFileSync(BOOT_FILE, 'latin1').trim() : null
const JUMP_MS = 60_000

export interface ClockReading {
  boot: string | null
  /** The wall clock less the uptime. */
  zeroMs: number
  /** The uptime at which a jump was first seen that is not believed yet. */
  doubtedMs?: number
}

/** The time for a new op, and the reading to remember. A forward jump is believed once it has lasted. */
export function readClock(last: ClockReading | undefined): { nowMs: number; reading: ClockReading } {
  const [wallMs, upMs] = [Date.now(), Math.round(1000 * uptime())]
  const hasJumped = BOOT !== null && last?.boot === BOOT && wallMs - upMs > last.zeroMs + JUMP_MS
  const doubtedMs = last?.doubtedMs ?? upMs
  if (hasJumped && upMs < doubtedMs + DOUBT_MS)
    return { nowMs: last.zeroMs + upMs, reading: { ...last, doubtedMs } }
  return { nowMs: wallMs, reading: { boot: BOOT, zeroMs: wallMs - upMs } }
}
