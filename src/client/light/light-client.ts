import type { Bytes } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { DEFAULT_FORK_POLICY } from '../../engine/fork-choice.ts'
import { type NetworkConfig, readNetworkFile } from '../../files/network-file.ts'
import { type Anchor, GENESIS } from '../../protocol/epoch.ts'
import { Client } from '../client.ts'
import type { CallOptions } from '../source.ts'
import { LightSource } from './light-source.ts'
import { Tracker } from './tracker.ts'

/** By default a head is stale after this many epochs, or this long if epochs are short. */
const MAX_AGE = { epochs: 5, leastMs: 3000 }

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
  readonly #source: LightSource

  private constructor(tracker: Tracker, source: LightSource) {
    super(source)
    this.#tracker = tracker
    this.#source = source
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
      maxAgeMs = Math.max(MAX_AGE.leastMs, MAX_AGE.epochs * config.schedule.epochMs),
    } = options
    const tracker = await Tracker.create({
      ...options,
      config,
      peers,
      dataDir: options.dataDir,
      policy: { anchor, reorgWindow, finalityMs },
    })
    return new LightClient(tracker, new LightSource(tracker, maxAgeMs))
  }

  /** The verified head as it stands, without asking anyone. */
  get head(): LightHead {
    const { heads, follower, verifiedEpochs } = this.#tracker
    return {
      epoch: heads.head?.epoch ?? null,
      root: heads.head?.root ?? GENESIS.prevRoot,
      ageMs: this.#source.ageOf(heads.head?.epoch ?? -1),
      settledEpoch: follower.chain.choice.lastSettled(Date.now()),
      verifiedEpochs,
    }
  }

  /** Catches up, and refuses a stale head. Reads and writes do this by themselves. */
  async sync({ signal }: CallOptions = {}): Promise<LightHead> {
    await this.#source.freshen(signal)
    return this.head
  }

  close(): Promise<void> {
    return this.#tracker.close()
  }
}
