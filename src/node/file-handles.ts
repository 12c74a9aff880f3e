// Each connection takes a file handle, and a store that cannot open a file stops the node. So the process's limit is
// shared out at the start: the stores' part is set aside, and the connections get what is left.

import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { MAX_POSTS } from '../logs/enclave/host/pusher.ts'
import { MAX_HANDSHAKES } from '../net/host.ts'
import type { Settings } from './settings.ts'

/** Node itself, and each worker thread. */
const PROCESS_HANDLES = { own: 32, thread: 4 }
/** A store's lock, journal, manifest, watermark and notes, and the tables in a merge. It maps the rest into memory. */
const STORE_HANDLES = 8
/** The node's six stores, one that a backup opens, and the blocks in use. An enclave host adds four for arrivals, and its webhooks. */
const NODE_HANDLES = { own: 7 * STORE_HANDLES + 4, enclaves: 4 * STORE_HANDLES + MAX_POSTS + 8 }
const API_CONNECTIONS = 512
const LEAST_CONNECTIONS = 4

export interface ConnectionLimits {
  maxPeers: number
  maxLightClients: number
  /** Sockets that each of libp2p's listeners accepts, with those that are still shaking hands. */
  peerSockets: number
  api: number
  enclaveApi: number
  /** The limit that would let the node have all that its settings allow, if the process has a lower one. */
  wantedHandles: number | null
}

/** Infinity where the system has no such limit. Node has already raised it as far as it may. */
function openFileLimit(): number {
  if (process.platform === 'win32') return Infinity
  if (existsSync('/proc/self/limits'))
    return Number(/^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity)
  return Number(execFileSync('/bin/sh', ['-c', 'ulimit -n'], { encoding: 'utf8' })) || Infinity
}

/** `nodes` is how many share the process. */
export function connectionLimits(settings: Settings, nodes = 1, limit = openFileLimit()): ConnectionLimits {
  const { maxPeers, maxLightClients, listen, threads, enclaveApi, enclaveMaxConnections } = settings
  const shared = PROCESS_HANDLES.own + threads * PROCESS_HANDLES.thread
  const reserved = NODE_HANDLES.own + (enclaveApi ? NODE_HANDLES.enclaves : 0)
  const free = (limit - shared) / nodes - reserved
  // As many peers may be dialled as are accepted.
  const accepted = maxPeers + maxLightClients + MAX_HANDSHAKES
  const wanted = {
    peers: maxPeers + listen.length * accepted,
    clients: API_CONNECTIONS + (enclaveApi ? enclaveMaxConnections : 0),
  }
  const peerShare = Math.min(1, Math.max(free / 2, free - wanted.clients) / wanted.peers)
  const clientShare = Math.min(1, (free - peerShare * wanted.peers) / wanted.clients)
  const scaled = (most: number, share: number): number =>
    Math.min(most, Math.max(LEAST_CONNECTIONS, Math.floor(most * share)))
  const wantedHandles = shared + nodes * (reserved + wanted.peers + wanted.clients)
  return {
    maxPeers: scaled(maxPeers, peerShare),
    maxLightClients: scaled(maxLightClients, peerShare),
    peerSockets: scaled(accepted, peerShare),
    api: scaled(API_CONNECTIONS, clientShare),
    enclaveApi: scaled(enclaveMaxConnections, clientShare),
    wantedHandles: wantedHandles > limit ? wantedHandles : null,
  }
}
