import type { Miner } from '../client/miner.ts'
import { CORES, ThreadPool } from './thread-pool.ts'

const threads = new ThreadPool(CORES)

/** What `#miner` means under Node: worker threads, which start when needed and let the process exit when idle. */
export const defaultMiner = (lanes = CORES): Miner => ({ lanes, search: threads.search })
