// The wall clock (`Date.now`) can be set at any moment, by minutes or by days. Use it for dates, and this for waits.

/** A change between the two clocks of less than this is not looked into. */
const NOTICED_MS = 1000

/** How long Linux has been suspended, plus a constant. Its monotonic clock stands still meanwhile, and its uptime does not. */
function suspendedMs(): number {
  const os =
    globalThis.process?.platform === 'linux' ? globalThis.process.getBuiltinModule('node:os') : undefined
  return os ? 1000 * os.uptime() - performance.now() : 0
}

let zeroMs = Date.now() - performance.now()
let seen = { wallZeroMs: zeroMs, suspendedMs: suspendedMs() }

/** Starts at the wall clock's time, and then only counts the time that passes. */
export function steadyMs(): number {
  const elapsedMs = performance.now()
  const wallZeroMs = Date.now() - elapsedMs
  if (Math.abs(wallZeroMs - seen.wallZeroMs) > NOTICED_MS) {
    const before = seen
    seen = { wallZeroMs, suspendedMs: suspendedMs() }
    if (seen.suspendedMs - before.suspendedMs > NOTICED_MS) zeroMs += seen.suspendedMs - before.suspendedMs
  }
  return Math.round(zeroMs + elapsedMs)
}
