import type { Logger } from 'pino'
import type { Hex } from '../../core/shapes.ts'
import { UPLOAD_BYTES } from '../rules/migration.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'

/** The operator's settings. src/node/settings.ts describes each. */
export interface EnclaveSettings {
  enclaveCreators: Hex[]
  enclaveMaxCount: number
  enclaveMaxBody: number
  enclaveRate: number
  enclaveLocalRate: number
  enclaveMaxConnections: number
  enclaveMaxSubscriptions: number
  enclaveSlowReaderMs: number
  enclaveMaxQueues: number
  enclaveQueueLength: number
  enclavePrivateEndpoints: boolean
}

export interface HostSetup {
  store: EnclaveStore
  settings: EnclaveSettings
  log: Logger
  /** Where logs wait while they are being moved here. */
  stagingDir: string
  /** The host cannot go on: its disk failed, or it has a bug. */
  onFault(error: unknown): void
}

/** An upload carries the largest event, encrypted and in base64. */
export const maxUploadBytes = ({ enclaveMaxBody }: EnclaveSettings): number =>
  Math.max(UPLOAD_BYTES, 2 * enclaveMaxBody)
