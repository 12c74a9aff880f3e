import { note } from './output.ts'

const STOP_TIMEOUT_MS = 15_000

/**
 * Aborts on Ctrl-C or SIGTERM. A second signal changes nothing, since npm passes on one that the terminal
 * has sent already; a stop that hangs is ended by a timer.
 */
export function interrupted(): AbortSignal {
  const controller = new AbortController()
  function stop(): void {
    if (controller.signal.aborted) return
    controller.abort()
    setTimeout(() => {
      note('joindag: stopping took too long; the store is whole, and opens at the next start')
      process.exit(1)
    }, STOP_TIMEOUT_MS).unref()
  }
  process.on('SIGINT', stop).on('SIGTERM', stop)
  return controller.signal
}

/** Runs a command that goes on until Ctrl-C. The error with which the signal ends `work` is no failure. */
export async function untilInterrupted(work: (signal: AbortSignal) => Promise<void>): Promise<void> {
  const signal = interrupted()
  await work(signal).catch((error) => {
    if (!signal.aborted) throw error
  })
}
