import type { Clock } from '../protocol/clock.ts'
import type { Chain } from './chain.ts'
import type { Peers } from './peers.ts'
import type { Tasks } from './tasks.ts'

/** What every part of the engine works with. */
export interface Context {
  readonly tasks: Tasks
  readonly clock: Clock
  readonly chain: Chain
  readonly peers: Peers
}
