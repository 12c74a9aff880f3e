// A service is an optional thing that a node hosts. The node, its API and `joindag db` know it only as this.

import type { Logger } from 'pino'
import type { Bytes } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import type { Notice, Verdict } from '../engine/effects.ts'
import type { Engine } from '../engine/engine.ts'
import type { Proxies } from '../http/proxies.ts'
import type { Route } from '../http/route.ts'
import type { Network } from '../net/network.ts'
import type { NetworkConfig } from '../net/network-config.ts'
import type { Write } from '../protocol/write.ts'
import type { ChainStore } from '../store/chain-store.ts'
import type { Database } from '../store/database.ts'
import type { Kept } from './stores.ts'

/** `Own` is the settings that it reads, and `Running` what it offers the services that start after it. */
export interface Service<Own, Running = unknown> extends Kept {
  /** Multiaddrs to which it needs the node to stay connected. */
  peersOf?(settings: Own): string[]
  /** It serves on a port of its own, and adds no routes. So it starts only once the node's API has taken its port. */
  hasOwnPort?: true
  /** Null if its settings turn it off. */
  start(host: ServiceHost<Own>): Promise<(Running & RunningService) | null>
}

export interface Problem {
  code: string
  /** One line, with the cure. */
  message: string
  /** While it lasts, `/readyz` fails. */
  isBlocking: boolean
}

export interface RunningService {
  routes?: Route[]
  gauges?: Record<string, [help: string, read: () => number]>
  /** Fields for the log line that says the node has started. */
  logged?: object
  problem?(): Problem | null
  /** The operator's word that a restored log may sign again. Returns the log's name if it was waiting for that. */
  acceptLoss?(): Promise<string | null>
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
  proxies: Proxies
  /** The date by the node's clock, which does not follow every jump of the machine's. */
  now(): number
  /** The secret in one of the service's `keyFiles`. It is made if there has never been one. */
  secret(name: string): Promise<Bytes>
  /** Hands over a store that has just been opened, to be upgraded, patrolled and backed up. */
  keep(db: Database): Promise<void>
  write(write: Write): Promise<Verdict>
  subscribe(listener: (notice: Notice) => void): void
  /** A service that started earlier. */
  running<Running>(service: Service<never, Running>): Running | null
  /** These are called in reverse as the node stops, and also if a later part fails to start. */
  onStop(stop: () => unknown): void
  /** The node cannot go on: its disk failed, or it has a bug. */
  onFault(error: unknown): void
}
