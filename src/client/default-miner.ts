import { hashing } from '../core/crypto/select.ts'
import { CORES, ThreadPool } from '../threads/thread-pool.ts'
import type { Miner } from './write.ts'

let threads: ThreadPool | undefined

/** Worker threads under Node, which let the process exit when they are idle. Elsewhere, slices of this thread. */
export function defaultMiner(lanes = CORES): Miner {
  if (CORES === 0) {
    const turn = (): Promise<void> => new Promise((resolve) => setTimeout(resolve))
    return { lanes: 1, search: (...range) => turn().then(() => hashing.current.search(...range)) }
  }
  threads ??= new ThreadPool(CORES)
  return { lanes, search: threads.search }
}
