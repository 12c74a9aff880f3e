import { DELTA_CHECKS } from '../protocol/admission.ts'
import { readCandidate } from '../protocol/checkpoint.ts'
import type { Clock } from '../protocol/clock.ts'
import { isSignedBy, readVote } from '../protocol/notaries/vote.ts'
import { scoreOf } from '../protocol/score.ts'
import { verifyTwin } from '../protocol/verify.ts'
import type { Chain } from './chain.ts'
import type { Certificates } from './notaries/certificates.ts'
import type { Peers } from './peers.ts'
import type { Rivals } from './rivals.ts'
import type { Tasks } from './tasks.ts'

/** Checks that are quick enough to run inside the engine. The simulator replaces them, to share results between peers. */
export const CHECKS = { ...DELTA_CHECKS, readCandidate, scoreOf, verifyTwin, readVote, isSignedBy }
export type Checks = typeof CHECKS

/** What every part of the engine works with. */
export interface Context {
  readonly tasks: Tasks
  readonly clock: Clock
  readonly chain: Chain
  readonly rivals: Rivals
  readonly certificates: Certificates
  readonly peers: Peers
  readonly checks: Checks
}
