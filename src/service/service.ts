// A service is an optional thing that a node hosts. The node, its API and `joindag db` know it only as this.
import type { Logger } from 'pino'
import type { Signer } from '../core/crypto/backend.ts'
import type { Notice, Verdict } from '../engine/effects.ts'
import type { Engine } from '../engine/engine.ts'
import type { Route } from '../http/route.ts'
import type { Network } from '../net/network.ts'
import type { NetworkConfig } from '../net/network-config.ts'
import type { Write } from '../protocol/write.ts'
import type { ChainStore } from '../store/chain-store.ts'
import type { Database, Format } from '../store/database.ts'

/** `Own` is the settings that it reads, and `Running` what it offers the services that start after it. */
export interface Service<Own, Running = unknown> {
  /** By their folders in the data directory. */
  stores?: Record<string, ServiceStore>
  /** Its secrets in the data directory, which a backup copies too. */
  keyFiles?: string[]
  /** Multiaddrs to which it needs the node to stay connected. */
  peersOf?(settings: Own): string[]
  /** It serves on a port of its own, and adds no routes. So it starts only once the node's API has taken its port. */
  hasOwnPort?: true
  /** Null if its settings turn it off. */
  start(host: ServiceHost<Own>): Promise<(Running & RunningService) | null>
}

export interface ServiceStore {
  format: Format
  /**
   * Recomputes every hash in a stopped node's store, and verifies the signatures of each log's `latest` entries. It returns
   * how many of each thing the store holds, or throws. It writes nothing.
   */
  check(db: Database, latest: number): Promise<Record<string, number>>
}

export interface RunningService {
  routes?: Route[]
  /** Its stores that are open, for a backup. */
  databases?: Database[]
  gauges?: Record<string, [help: string, read: () => number]>
  /** Fields for the log line that says the node has started. */
  logged?: object
  /** While it gives a reason, `/readyz` fails. */
  whyUnready?(): string | null
  /** Called once the node is on its network, and so can dial and write. */
  begin?(): void
}

/** What a node lends its services. */
export interface ServiceHost<Own> {
  settings: Own
  dataDir: string
  config: NetworkConfig
  log: Logger
  store: ChainStore
  engine: Engine
  network: Network
  signer: Signer
  write(write: Write): Promise<Verdict>
  subscribe(listener: (notice: Notice) => void): void
  /** A service that started earlier. */
  running<Running>(service: Service<never, Running>): Running | null
  /** These are called in reverse as the node stops, and also if a later part fails to start. */
  onStop(stop: () => unknown): void
  /** The node cannot go on: its disk failed, or it has a bug. */
  onFault(error: unknown): void
}
