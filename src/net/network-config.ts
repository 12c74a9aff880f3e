import type { Schedule } from '../protocol/clock.ts'
import type { Notaries } from '../protocol/notaries/set.ts'

/** What every peer of one network must agree on, and where to find the first of them. */
export interface NetworkConfig {
  name: string
  schedule: Schedule
  bootstrap: string[]
  /** The first notaries. Without them the network is open. */
  notaries?: Notaries
}
