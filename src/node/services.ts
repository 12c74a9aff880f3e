import { HISTORY } from '../history/service.ts'
import { ANCHORING } from '../logs/anchoring/service.ts'
import { ATTESTATIONS } from '../logs/attest/service.ts'
import { WITNESS } from '../logs/c2sp/service.ts'
import { OVERLAY } from '../logs/enclave/overlay/service.ts'
import { ENCLAVES } from '../logs/enclave/service.ts'
import { FILES } from '../pinning/service.ts'
import type { Service } from '../service/service.ts'
import type { Settings } from './settings.ts'

/** Each may use those before it. One whose settings are missing from the node's does not compile. */
export const SERVICES: Service<Settings>[] = [
  HISTORY,
  FILES,
  ANCHORING,
  OVERLAY,
  ATTESTATIONS,
  WITNESS,
  ENCLAVES,
]
