import { Reader, Writer } from '../core/binary.ts'
import { type Bytes, equal, isStrictlyAscending, NO_BYTES } from '../core/bytes.ts'
import {
  bySiblingOrder,
  keysBeside,
  leavesOf,
  type Multiproof,
  rootsOf,
  type Sibling,
} from '../core/sparse-tree/proof.ts'
import type { Leaf } from '../core/sparse-tree/scheme.ts'
import { refuse } from './rules.ts'
import { STATE_TREE } from './state-tree.ts'
import { tagOf } from './tags/table.ts'

export function proofReader(bytes: Bytes): Reader {
  return new Reader(bytes, (problem) => refuse('PROOF_MALFORMED', problem))
}

export function readAscending(reader: Reader, what: string): Bytes[] {
  const list = reader.list(() => reader.take(32))
  if (!isStrictlyAscending(list)) throw reader.refuse(`its ${what} are not strictly ascending`)
  return list
}

function readValue(reader: Reader, key: Bytes): Bytes | null {
  const present = reader.uint(1)
  const value = reader.sized()
  if (present > 1) throw reader.refuse('a leaf is neither present nor absent')
  if (!present && value.length > 0) throw reader.refuse('an absent leaf has a value')
  if (!present) return null
  const tag = tagOf(key)
  if (!tag) throw reader.refuse('a key of an unknown tag is present')
  if (value.length > tag.value.maxBytes) throw reader.refuse(`a ${tag.name} value is too long`)
  return value
}

function readSibling(reader: Reader): Sibling {
  const depth = reader.uint(2)
  const path = reader.sized()
  const hash = reader.take(32)
  if (depth === 0 || depth > STATE_TREE.depth) throw reader.refuse(`a sibling has depth ${depth}`)
  if (path.length !== Math.ceil(depth / 8)) throw reader.refuse("a sibling's prefix has the wrong length")
  if (depth % 8 && path[path.length - 1]! & (0xff >> (depth % 8))) throw reader.refuse('a padding bit is set')
  if (equal(hash, STATE_TREE.empty)) throw reader.refuse('an empty sibling is spelled out')
  return { depth, path, hash }
}

/** Reads §14.4's structure up to the end of the input, under every rule of J2. */
export function readMultiproof(reader: Reader): Multiproof {
  const keys = readAscending(reader, 'keys')
  if (reader.uint(2) !== keys.length) throw reader.refuse('it does not have one leaf for each key')
  const values = keys.map((key) => readValue(reader, key))
  const siblings = reader.list(readSibling)
  reader.end()
  if (siblings.some((sibling, i) => i > 0 && bySiblingOrder(siblings[i - 1]!, sibling) >= 0))
    throw reader.refuse('its siblings are not strictly ascending')
  const beside = keysBeside(siblings, keys)
  if (beside.includes(-1)) throw reader.refuse('a sibling is not used')
  return { keys, values, siblings, beside }
}

export function writeMultiproof(writer: Writer, { keys, values, siblings }: Multiproof): Writer {
  return writer
    .list(keys, (out, key) => out.put(key))
    .list(values, (out, value) => out.uint(1, value ? 1 : 0).sized(value ?? NO_BYTES))
    .list(siblings, (out, { depth, path, hash }) => out.uint(2, depth).sized(path).put(hash))
}

export function encodeMultiproof(proof: Multiproof): Bytes {
  return writeMultiproof(new Writer(1024), proof).finish()
}

export function decodeMultiproof(bytes: Bytes): Multiproof {
  return readMultiproof(proofReader(bytes))
}

/** §14.5. Returns the present keys' leaves, which it had to hash. */
export function checkMultiproof(proof: Multiproof, root: Bytes): Leaf[] {
  const leaves = leavesOf(STATE_TREE, proof)
  const [computed] = rootsOf(STATE_TREE, proof, leaves)
  if (!equal(computed!, root)) throw refuse('PROOF_MISMATCH')
  return leaves.filter((leaf) => leaf !== null)
}

/** §17.2. The values that `proof` shows under `root` for exactly these keys, which are strictly ascending. */
export function provedValues(proof: Bytes, root: Bytes, keys: readonly Bytes[]): (Bytes | null)[] {
  const decoded = decodeMultiproof(proof)
  if (decoded.keys.length !== keys.length || !keys.every((key, i) => equal(key, decoded.keys[i]!))) {
    throw refuse('WRONG_PROOF_KEYS')
  }
  checkMultiproof(decoded, root)
  return decoded.values
}

/** Values that a proof has shown under a root. */
export interface ProvedState {
  /** Null before the first checkpoint. */
  epoch: number | null
  root: Bytes
  values: (Bytes | null)[]
  proof: Bytes
}
