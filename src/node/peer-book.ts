import { attempt } from '../core/refusal.ts'
import { parseAddress, peerIdIn } from '../net/address.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import type { Database } from '../store/database.ts'
import { loadPeers, savePeers } from '../store/local-records.ts'

const MAX_REMEMBERED = 64
const SAVE_DELAY_MS = 1000

/** The peers that a node has met, so that it can find the network again without its bootstrap peers. */
export class PeerBook {
  readonly #db: Database
  readonly #onFault: (error: unknown) => void
  readonly #addresses = new RecentMap<string, string>(MAX_REMEMBERED)
  #timer: NodeJS.Timeout | undefined

  constructor(db: Database, onFault: (error: unknown) => void) {
    this.#db = db
    this.#onFault = onFault
    // A peer supplied each address, so a malformed one is skipped rather than stopping the node.
    for (const address of loadPeers(db)) {
      const peer = attempt(() => peerIdIn(parseAddress(address)))
      if (typeof peer === 'string') this.#addresses.set(peer, address)
    }
  }

  get addresses(): string[] {
    return [...this.#addresses.values()]
  }

  note(peer: string, address: string): void {
    this.#addresses.set(peer, address)
    this.#timer ??= setTimeout(() => this.flush(), SAVE_DELAY_MS)
  }

  flush(): void {
    if (!this.#timer) return
    clearTimeout(this.#timer)
    this.#timer = undefined
    savePeers(this.#db, this.addresses).catch(this.#onFault)
  }
}
