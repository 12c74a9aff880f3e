import type { Transports } from '../../net/host.ts'
import type { NetworkConfig } from '../../net/network-config.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import type { SavedHeads } from './heads.ts'

export interface LightOptions {
  /** A network file: its path, its URL, its text, or its fields. In a browser, a path is a URL beside the page's. */
  network: string | URL | NetworkConfig
  /** Multiaddrs, beside the network's bootstrap peers. One honest peer among them is enough. */
  peers?: readonly string[]
  /**
   * Where to keep the heads, so that the next run fetches only new epochs. Under Node it is a directory, and without
   * it nothing is stored. In a browser it names a database of IndexedDB, which is "joindag" by default.
   */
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

/** Keeps the heads between runs. */
export interface HeadsStorage {
  load(): SavedHeads | null | Promise<SavedHeads | null>
  /** A promise that it returns must not reject. */
  save(heads: SavedHeads): void | Promise<void>
}

/** What differs between Node and a browser. `#light-platform` is the one in use. */
export interface LightPlatform {
  transports: Transports
  /** Reads a network file that is given by neither its text nor a whole URL. */
  readNetwork(path: string): Promise<NetworkConfig>
  /** Those of the addresses that can be dialled from here. */
  dialable(addresses: string[]): string[]
  storage(config: NetworkConfig, options: LightOptions): HeadsStorage | undefined
}

/** A user's options, with the network file read, and with what only the platform can supply. */
export interface TrackerSetup extends Omit<LightOptions, 'network' | 'dataDir'> {
  config: NetworkConfig
  /** With the network's own. */
  peers: readonly string[]
  transports: Transports
  storage?: HeadsStorage
}
