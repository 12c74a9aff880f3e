import type { Bytes } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { DEFAULT_FORK_POLICY } from '../../engine/fork-choice.ts'
import { defaultMaxAgeMs } from '../../engine/light/reads.ts'
import type { Task } from '../../engine/tasks.ts'
import { type NetworkConfig, readNetworkFile } from '../../files/network-file.ts'
import { type Anchor, GENESIS } from '../../protocol/epoch.ts'
import { Client } from '../client.ts'
import type { CallOptions } from '../source.ts'
import { lightSource } from './light-source.ts'
import { Tracker } from './tracker.ts'

export interface LightOptions {
  /** A network file's path, or its contents. */
  network: string | NetworkConfig
  /** Multiaddrs, beside the network's bootstrap peers. One honest peer among them is enough. */
  peers?: readonly string[]
  /** Where to keep the heads, so that the next run fetches only new epochs. Without it nothing is stored. */
  dataDir?: string
  /** Follow from here, in place of genesis. */
  anchor?: Anchor
  /** Refuse a head older than this. Infinity allows any. */
  maxAgeMs?: number
  /** As for a node. Infinity is "unbounded" and "none". */
  reorgWindow?: number
  finalityMs?: number
  onProgress?(epoch: number, target: number): void
  onWarning?(message: string): void
}

export interface LightHead {
  /** Null before the first checkpoint. */
  epoch: number | null
  root: Bytes
  /** The time since its checkpoint was due. */
  ageMs: number
  /** The last epoch outside the reorganisation window. */
  settledEpoch: number | null
  /** How many epochs this client has fetched and verified since it was opened. */
  verifiedEpochs: number
}

/** A client that takes no root on trust: it verifies every checkpoint from genesis or an anchor, over libp2p alone. */
export class LightClient extends Client {
  readonly #tracker: Tracker

  private constructor(tracker: Tracker) {
    super(lightSource(tracker))
    this.#tracker = tracker
  }

  /** It connects at the first call, and then follows the chain until it is closed. */
  static async open(options: LightOptions): Promise<LightClient> {
    const config =
      typeof options.network === 'string' ? await readNetworkFile(options.network) : options.network
    const peers = [...new Set([...(options.peers ?? []), ...config.bootstrap])]
    if (peers.length === 0) throw new Refusal('USAGE', 'a light client needs a peer; give one with --peer')
    const {
      anchor = null,
      reorgWindow = DEFAULT_FORK_POLICY.reorgWindow,
      finalityMs = DEFAULT_FORK_POLICY.finalityMs,
      maxAgeMs = defaultMaxAgeMs(config.schedule.epochMs),
    } = options
    const tracker = await Tracker.create({
      ...options,
      config,
      peers,
      dataDir: options.dataDir,
      maxAgeMs,
      policy: { anchor, reorgWindow, finalityMs },
    })
    return new LightClient(tracker)
  }

  #headAt(epoch: number): LightHead {
    const { heads, engine, verifiedEpochs } = this.#tracker
    const entry = heads.entry(epoch)
    const settledEpoch = engine.chain.choice.lastSettled(Date.now())
    return {
      epoch: entry?.epoch ?? null,
      root: entry?.root ?? GENESIS.prevRoot,
      ageMs: engine.hearing.ageOf(epoch, Date.now()),
      settledEpoch: entry && settledEpoch !== null ? Math.min(epoch, settledEpoch) : null,
      verifiedEpochs,
    }
  }

  /** The verified head as it stands, without asking anyone. Some peers may not have had their say on it yet. */
  get head(): LightHead {
    return this.#headAt(this.#tracker.heads.head?.epoch ?? -1)
  }

  /** Catches up to a head on which every peer has had its say, and refuses a stale one. Reads do this by themselves. */
  sync({ signal }: CallOptions = {}): Promise<LightHead> {
    return this.#tracker.run(this.#sync(), signal)
  }

  *#sync(): Task<LightHead> {
    return this.#headAt(yield* this.#tracker.engine.reads.latest())
  }

  close(): Promise<void> {
    return this.#tracker.close()
  }
}
