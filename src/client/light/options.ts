import type { Transports } from '../../net/host.ts'
import type { NetworkConfig } from '../../net/network-config.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import type { SavedHeads } from './heads.ts'

export interface LightOptions {
  /** A network file's path, or its contents. */
  network: string | NetworkConfig
  /** Multiaddrs, beside the network's bootstrap peers. One honest peer among them is enough. */
  peers?: readonly string[]
  /** Where to keep the heads, so that the next run fetches only new epochs. Without it nothing is stored. */
  dataDir?: string
  /** Follow from here, in place of genesis or the latest certificate. */
  anchor?: Anchor
  /** Where notaries serve, `snapshot` starts from their latest certificate, and is the default. `full` verifies from genesis. */
  sync?: 'snapshot' | 'full'
  /** Refuse a head or a certificate older than this. Infinity allows any. */
  maxAgeMs?: number
  /** As for a node. Infinity is "unbounded" and "none". */
  reorgWindow?: number
  finalityMs?: number
  onProgress?(epoch: number, target: number): void
  onWarning?(message: string): void
}

/** A user's options, with the network file read, and with what only the platform can supply. */
export interface TrackerSetup extends Omit<LightOptions, 'network' | 'dataDir'> {
  config: NetworkConfig
  transports: Transports
  /** Keeps the heads between runs. */
  storage?: { load(): SavedHeads | null | Promise<SavedHeads | null>; save(heads: SavedHeads): void }
}
