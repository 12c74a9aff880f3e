import { type Bytes, equal, toHex } from '../core/bytes.ts'
import { H } from '../core/hash.ts'
import { Refusal } from '../core/refusal.ts'
import { provedValues } from '../protocol/multiproof.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { isUserTag, tagOf } from '../protocol/tags/table.ts'
import type { NodeApi } from './node-api.ts'

export interface ProvedRead {
  key: Bytes
  /** Null before the first checkpoint. */
  epoch: number | null
  root: Bytes
  /** Null if the key is absent. */
  value: Bytes | null
  proof: Bytes
}

export interface ReadOptions {
  epoch?: number
  /** A root that the caller trusts. Without one, the proof is checked against the root that the node names. */
  root?: Bytes
}

/** A value, taken from its proof and not from the node's word. */
export async function readProved(node: NodeApi, key: Bytes, options: ReadOptions = {}): Promise<ProvedRead> {
  const { epoch, root, value: claimed, proof } = await node.state(key, options.epoch)
  if (options.root && !equal(options.root, root)) {
    const problem = `the node's root at epoch ${epoch} is ${toHex(root)}, not the trusted one`
    throw new Refusal('ROOT_DIFFERS', `${problem}; ask for the trusted root's own epoch, or ask another node`)
  }
  const [value = null] = provedValues(proof, root, [key])
  const agrees = value && claimed ? equal(value, claimed) : value === claimed
  if (!agrees || (options.epoch !== undefined && epoch !== options.epoch)) {
    throw new Refusal('FALSE_ANSWER', "the node's answer differs from its own proof; ask another node")
  }
  return { key, epoch, root, value, proof }
}

/** A value's records, best first. An absent key has none. */
export function recordsOf(key: Bytes, value: Bytes | null): Fields[] {
  return value ? (tagOf(key)?.value.decode(value) ?? []) : []
}

/** Adds to each record the `aux`, `pos` or `endpoint` behind its hash, where `find` has bytes that match it. */
export function withOriginals(
  key: Bytes,
  records: Fields[],
  find: (hash: Bytes) => Promise<Bytes | null>,
): Promise<Fields[]> {
  const tag = tagOf(key)
  const hashed = isUserTag(tag) ? tag.hashed : undefined
  return Promise.all(
    records.map(async (record) => {
      if (!hashed) return record
      const hash = record[hashed.as] as Bytes
      const bytes = await find(hash)
      return bytes && equal(H(hashed.label, bytes), hash) ? { ...record, [hashed.field]: bytes } : record
    }),
  )
}
