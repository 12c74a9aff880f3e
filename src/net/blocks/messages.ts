// A block is a piece of a file, and goes by its SHA-256. These messages are plain bytes, which spares a large one a copy.
import { Reader } from '../../core/binary.ts'
import { type Bytes, concat } from '../../core/bytes.ts'
import { malformed } from '../message-schemas.ts'

/** IPFS's own limit. The files that we publish have blocks of 1 MiB. */
export const MAX_BLOCK_BYTES = 2 * 2 ** 20
/** A block is found at a peer, or through up to this many others. */
export const MAX_HOPS = 2

/** A block that is said to be on its way is waited for this long. */
export const MAX_PENDING_MS = 600_000

export interface BlockQuestion {
  /** Only whether the peer can supply it. */
  isProbe: boolean
  /** How many times it may be passed on. */
  hops: number
  hash: Bytes
  /** The file's first block, by which a peer that passes questions on remembers where the file is. */
  root: Bytes
}

const STATES = ['lacks', 'has', 'pending'] as const
/** `pending`: it is on its way to the peer, or the peer is busy, so ask again. */
export type BlockAnswer = { state: (typeof STATES)[number]; block: Bytes }

export const encodeBlockQuestion = ({ isProbe, hops, hash, root }: BlockQuestion): Bytes =>
  concat(Uint8Array.of(Number(isProbe), hops), hash, root)

export function decodeBlockQuestion(message: Bytes): BlockQuestion {
  const reader = new Reader(message, malformed)
  const [kind, hops, hash, root] = [reader.uint(1), reader.uint(1), reader.take(32), reader.take(32)]
  reader.end()
  if (kind > 1) throw malformed('it is of an unknown kind')
  return { isProbe: kind === 1, hops: Math.min(hops, MAX_HOPS), hash, root }
}

export const encodeBlockAnswer = (state: BlockAnswer['state'], ...block: Bytes[]): Bytes[] => [
  Uint8Array.of(STATES.indexOf(state)),
  ...block,
]

/** A state of a later release counts as `lacks`. */
export const decodeBlockAnswer = (message: Bytes): BlockAnswer => ({
  state: STATES[message[0]!] ?? 'lacks',
  block: message.subarray(1),
})
