import { hashing } from '../core/crypto/select.ts'
import { nextTurn } from '../runtime/sleep.ts'
import type { Miner } from './miner.ts'

/** What `#miner` means outside Node: it searches on the caller's thread, and lets other work run between slices. */
export const defaultMiner = (): Miner => ({
  lanes: 1,
  search: (...range) => nextTurn().then(() => hashing.current.search(...range)),
})
