import type { Logger } from 'pino'
import { UPLOAD_BYTES } from '../rules/migration.ts'
import type { EnclaveSettings } from '../settings.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'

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
