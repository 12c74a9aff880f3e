import type { Schedule } from '../protocol/clock.ts'

/** What every peer of one network must agree on, and where to find the first of them. */
export interface NetworkConfig {
  name: string
  schedule: Schedule
  bootstrap: string[]
}
