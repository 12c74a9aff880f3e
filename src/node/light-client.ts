// The light client as Node runs it: over TCP, with its heads in a file, and mining on threads.
import { Client } from '../client/client.ts'
import type { SavedHeads } from '../client/light/heads.ts'
import { lightSource } from '../client/light/light-source.ts'
import type { LightOptions } from '../client/light/options.ts'
import { type LightHead, Tracker } from '../client/light/tracker.ts'
import type { CallOptions } from '../client/source.ts'
import { loadHeads, saveHeads } from '../files/heads-file.ts'
import { readNetworkFile } from '../files/network-file.ts'
import { defaultMiner } from '../threads/thread-miner.ts'
import { TCP } from '../transports/tcp.ts'

/** A client that trusts no peer: it verifies every checkpoint from genesis, an anchor or a certificate, over libp2p alone. */
export class LightClient extends Client {
  readonly #tracker: Tracker

  private constructor(tracker: Tracker) {
    super(lightSource(tracker), defaultMiner())
    this.#tracker = tracker
  }

  /** It connects at the first call, and then follows the chain until it is closed. */
  static async open(options: LightOptions): Promise<LightClient> {
    const config =
      typeof options.network === 'string' ? await readNetworkFile(options.network) : options.network
    const { dataDir } = options
    const storage = dataDir
      ? {
          load: () => loadHeads(dataDir, config.name),
          save: (heads: SavedHeads) => saveHeads(dataDir, config.name, heads),
        }
      : undefined
    return new LightClient(await Tracker.create({ ...options, config, storage, transports: TCP }))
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
