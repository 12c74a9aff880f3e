import type { PublicKey } from '@libp2p/interface'
import { MemoryDatastore } from 'datastore-core/memory'
import type { Key } from 'interface-datastore'

const MAX_RECORDS = 2048
const MAX_RECORD_BYTES = 8192

/**
 * libp2p's datastore, which strangers would otherwise fill without limit. It keeps the latest peer records,
 * and none of the DHT's values or providers: the DHT serves here only to find peers.
 */
export class PeerDatastore extends MemoryDatastore {
  readonly #byAge = new Map<string, Key>()
  /** libp2p writes the node's own record once, and answers no identify request without it. */
  readonly #ownName: string

  constructor(own: PublicKey) {
    super()
    this.#ownName = `/peers/${own.toCID().toString()}`
  }

  override put(key: Key, value: Uint8Array): Key | Promise<Key> {
    const name = key.toString()
    if (name === this.#ownName) return super.put(key, value)
    if (name.startsWith('/dht') || value.length > MAX_RECORD_BYTES) return key
    this.#byAge.delete(name)
    this.#byAge.set(name, key)
    for (const [oldName, oldKey] of this.#byAge) {
      if (this.#byAge.size <= MAX_RECORDS) break
      this.#byAge.delete(oldName)
      this.delete(oldKey)
    }
    return super.put(key, value)
  }
}
