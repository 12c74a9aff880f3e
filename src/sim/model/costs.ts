// What work takes at `cpuSpeed: 1`, in milliseconds. The figures are those of a node with no native kernel.
import type { EpochBytes } from '../../protocol/proved-epoch.ts'

/** Most of a checkpoint's cost is hashing its keys' paths: one for each op, and each delta's SIG key. */
const KEYS_PER_DELTA = 1
const BYTES_PER_OP = 130
const DELTA_OVERHEAD_BYTES = 170

export const COST_MS = {
  /** Noise, yamux and gossipsub for one message that comes or goes, and for each of its bytes. */
  message: 0.08,
  byte: 0.000_004,
  /** Opening a stream, on each side. */
  request: 0.5,
  appraisal: 0.006,
  signature: 0.05,
  /** Handing a job to a worker thread and back. */
  job: 0.5,
  verifyKey: 0.09,
  buildKey: 0.09,
  storeKey: 0.1,
  sync: 2,
}

/** About how many keys an epoch's proof has. */
export function keysIn({ deltas }: Pick<EpochBytes, 'deltas'>): number {
  const opsIn = (delta: Uint8Array): number => (delta.length - DELTA_OVERHEAD_BYTES) / BYTES_PER_OP
  return deltas.reduce((keys, delta) => keys + KEYS_PER_DELTA + Math.max(1, opsIn(delta)), 2)
}

export const WIRE_BYTES = {
  /** Noise, yamux and protobuf frames, and the topic's name. */
  message: 70,
  /** A stream's frames and its protocol's name. */
  stream: 150,
  /** A message id in an IHAVE, an IWANT or an IDONTWANT. */
  id: 34,
}

/** About the size of a request or an answer as CBOR. */
export function sizeOfMessage(value: unknown): number {
  if (value instanceof Uint8Array) return value.length + 3
  if (value === null || typeof value !== 'object') return 6
  if (Array.isArray(value)) return value.reduce((size: number, item) => size + sizeOfMessage(item), 2)
  return Object.entries(value).reduce((size, [name, field]) => size + name.length + sizeOfMessage(field), 2)
}
