/** Stops whatever a node has started, in reverse, also when a later step of its start fails. */
export interface Lifetime {
  onStop(stopOne: () => unknown): void
  /** Stops everything. With a `fault`, it and `stopped` reject with that. */
  end(fault?: unknown): Promise<void>
  stop(): Promise<void>
  stopped: Promise<void>
}

/** It lets go of each part that it stops, so a program that keeps `stop` does not keep the node's caches too. */
export function newLifetime(): Lifetime {
  const started: (() => unknown)[] = []
  const { promise: stopped, resolve, reject } = Promise.withResolvers<void>()
  stopped.catch(() => undefined) // A caller that never asks still hears of a fault from `stop`.
  let isStopping = false
  async function unwind(fault: unknown): Promise<void> {
    while (started.length > 0) await started.pop()!()
    if (fault) throw fault
  }
  function end(fault?: unknown): Promise<void> {
    if (!isStopping) unwind(fault).then(resolve, reject)
    isStopping = true
    return stopped
  }
  return { onStop: (stopOne) => void started.push(stopOne), end, stop: () => end(), stopped }
}
