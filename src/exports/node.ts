// `joindag/node`: running a peer inside a program, and moving files between a node and the disk.

import { connect } from '../files/own-node.ts'
import { type Published, type PublishOptions, publish as publishOn } from '../files/publish.ts'
import { ENCLAVES } from '../logs/enclave/service.ts'
import { startNode as start } from '../node/node.ts'
import { type Settings, settingsFrom } from '../node/settings.ts'
import { type Anchor, formatAnchor } from '../protocol/epoch.ts'

/** The keys of a node's config file. Infinity stands for "unbounded", "none" and "archive". */
export type NodeOptions = Partial<Omit<Settings, 'dataDir' | 'network' | 'anchor'>> & {
  dataDir: string
  /** A network file's path. Without one, the node is a solo builder. */
  network?: string
  anchor?: Anchor
  /** Stops the node. */
  signal?: AbortSignal
}

export interface Node {
  /** Its HTTP API, for `connect`. */
  readonly url: string
  /** Its enclave API, for `connectEnclaves`, if it was given `enclaveApi`. */
  readonly enclaveUrl: string | null
  /** Multiaddrs at which peers and light clients reach it. */
  readonly addresses: string[]
  /** Settles when the node has stopped, and rejects if a fault stopped it. */
  readonly stopped: Promise<void>
  stop(): Promise<void>
}

export async function startNode({ signal, anchor, ...options }: NodeOptions): Promise<Node> {
  signal?.throwIfAborted()
  const { api, running, peer, stopped, stop } = await start(
    settingsFrom({ ...options, anchor: anchor && formatAnchor(anchor) }),
    { signal },
  )
  const enclaves = running(ENCLAVES)
  return {
    url: `http://${api}`,
    enclaveUrl: enclaves && `http://${enclaves.address}`,
    addresses: peer.network.addresses,
    stopped,
    stop,
  }
}

export { type Fetched, type FetchOptions, fetchTo } from '../files/fetch.ts'
export type { Published, PublishOptions }

/** Stores a file or folder on the node that is running on `dataDir`. To name it, write `nameOp` of `joindag/files`. */
export async function publish(
  path: string,
  { dataDir, signal, ...options }: PublishOptions & { dataDir: string; signal?: AbortSignal },
): Promise<Published> {
  return publishOn(await connect({ dataDir }, { needsToken: true, signal }), path, options)
}
