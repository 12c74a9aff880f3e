import { platform } from '#light-platform'
import { defaultMiner } from '#miner'
import { Client } from '../client.ts'
import type { CallOptions } from '../source.ts'
import { lightSource } from './light-source.ts'
import { loadNetwork } from './load-network.ts'
import type { LightOptions } from './options.ts'
import { type LightHead, Tracker } from './tracker.ts'

/** A client that trusts no peer: it verifies every checkpoint from genesis, an anchor or a certificate, over libp2p alone. */
export class LightClient extends Client {
  readonly #tracker: Tracker

  private constructor(tracker: Tracker) {
    super(lightSource(tracker), defaultMiner())
    this.#tracker = tracker
  }

  /** It connects at the first call, and then follows the chain until it is closed. */
  static async open(options: LightOptions): Promise<LightClient> {
    const config = await loadNetwork(options.network, platform.readNetwork)
    const peers = platform.dialable([...new Set([...(options.peers ?? []), ...config.bootstrap])])
    const storage = platform.storage(config, options)
    return new LightClient(
      await Tracker.create({ ...options, config, peers, storage, transports: platform.transports }),
    )
  }

  /** The verified head as it stands, without asking anyone. Some peers may not have had their say on it yet. */
  get head(): LightHead {
    return this.#tracker.head
  }

  /** Catches up to a head on which every peer has had its say, and refuses a stale one. Reads do this by themselves. */
  sync({ signal }: CallOptions = {}): Promise<LightHead> {
    return this.#tracker.sync(signal)
  }

  close(): Promise<void> {
    return this.#tracker.close()
  }
}
