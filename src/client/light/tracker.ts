import '../../core/polyfill.ts'
import { Pace } from '../../core/pace.ts'
import { RecentMap } from '../../core/recent-map.ts'
import { Refusal } from '../../core/refusal.ts'
import { Driver } from '../../engine/driver.ts'
import { asInvalid } from '../../engine/effects.ts'
import { Follower } from '../../engine/follower.ts'
import { type ForkPolicy, matchesAnchor } from '../../engine/fork-choice.ts'
import type { NetworkConfig } from '../../files/network-file.ts'
import { LightLink } from '../../net/light-link.ts'
import type { ExchangeName, Request, Response } from '../../protocol/exchanges.ts'
import { verifyEpoch } from '../../protocol/verify.ts'
import { pause } from '../source.ts'
import { baseEntry, Heads } from './heads.ts'
import { loadHeads, saveHeads } from './heads-file.ts'

/** A peer is given up on, until the next comparison, after this many fruitless tries. */
const MAX_FAILURES = 2
const SAVE_GAP_MS = 2000
const BAN_MS = 600_000

export interface TrackerSetup {
  config: NetworkConfig
  peers: string[]
  policy: ForkPolicy
  dataDir: string | undefined
  onProgress?(epoch: number, target: number): void
  onWarning?(message: string): void
}

function startingHeads({ config, dataDir, policy: { anchor } }: TrackerSetup): Heads {
  const heads = new Heads(dataDir ? loadHeads(dataDir, config.name) : [])
  const held = anchor && heads.entry(anchor.epoch)
  return !anchor || (held && matchesAnchor(held, anchor)) ? heads : new Heads([baseEntry(anchor, Date.now())])
}

/** Follows the chain with a node's own sync and fork choice, verifying every checkpoint and keeping no state. */
export class Tracker {
  readonly heads: Heads
  readonly follower: Follower
  /** Epochs verified since it started. */
  verifiedEpochs = 0
  readonly #setup: TrackerSetup
  readonly #link: LightLink
  readonly #driver: Driver
  /** What went wrong with each peer, for the error when none is left. */
  readonly #troubles = new RecentMap<string, string>(16)
  #savedMs = Date.now()
  #isSaved = true
  #ended: unknown
  #started: Promise<void> | undefined

  private constructor(setup: TrackerSetup, heads: Heads, link: LightLink) {
    this.#setup = setup
    this.heads = heads
    this.#link = link
    this.follower = new Follower({
      schedule: setup.config.schedule,
      policy: { ...setup.policy, retainEpochs: Infinity },
      skewMs: 500,
      chain: heads,
      sync: { configuredPeers: setup.peers.length, snapshotAfter: null },
    })
    const pace = new Pace()
    let verifying: Promise<unknown> = Promise.resolve()
    this.#driver = new Driver(this.follower, {
      calls: {
        request: ({ peer, request }) => link.request(peer, request),
        verify: ({ open, epoch }) => {
          this.verifiedEpochs++
          // One at a time, with rests between, so that streams and timers are served.
          const verified = verifying
            .then(() => pace.turn())
            .then(() => verifyEpoch(open, epoch))
            .catch(asInvalid)
          verifying = verified
          return verified
        },
        commit: async ({ epochs }) => this.#change(() => heads.commit(epochs, Date.now())),
        replace: async ({ epoch }) => this.#change(() => heads.replace(epoch)),
      },
      publish: async () => undefined,
      ban: (peer, reason, forMs) => this.ban(peer, reason, forMs),
      notice: (notice) => {
        if (notice.kind === 'syncing') setup.onProgress?.(notice.epoch, notice.target)
        if (notice.kind === 'history-gone')
          this.#note(notice.peer, `its history starts at epoch ${notice.oldest}; give a later --anchor`)
        if (notice.kind === 'clock-skew')
          setup.onWarning?.(`this machine's clock is ${notice.offsetMs} ms behind its peers'`)
        if (notice.kind === 'final-rival') {
          setup.onWarning?.(
            `a better chain would undo final epoch ${notice.rival.forkEpoch}; to follow it, give an anchor on it`,
          )
        }
      },
      onFault: (error) => {
        this.#ended = error
      },
    })
  }

  static async create(setup: TrackerSetup): Promise<Tracker> {
    const heads = startingHeads(setup)
    return new Tracker(setup, heads, await LightLink.create(setup.config.name, setup.peers))
  }

  #note(peer: string, trouble: string): void {
    if (this.#troubles.get(peer) !== trouble) this.#setup.onWarning?.(`peer ${peer}: ${trouble}`)
    this.#troubles.set(peer, trouble)
  }

  #change(apply: () => void): void {
    apply()
    this.#isSaved = false
    if (Date.now() - this.#savedMs >= SAVE_GAP_MS) this.#save()
  }

  #save(): void {
    const { dataDir, config } = this.#setup
    if (dataDir && !this.#isSaved) saveHeads(dataDir, config.name, this.heads.entries)
    this.#isSaved = true
    this.#savedMs = Date.now()
  }

  /** Throws if the tracker has been closed, or has failed. */
  checkRunning(): void {
    if (this.#ended) throw this.#ended
  }

  /** Returns once every peer's chain has been weighed, or that peer has failed, so that no fast liar has the last word. */
  async compare(signal: AbortSignal | undefined): Promise<void> {
    let isDialing = true
    this.#started ??= this.#link
      .start((peer, isUp) => this.#driver.send({ kind: isUp ? 'peer-up' : 'peer-down', peer }))
      .then((failures) => {
        for (const [address, reason] of failures) this.#troubles.set(address, reason)
      })
    this.#started
      .catch((error) => this.#driver.fail(error))
      .finally(() => {
        isDialing = false
      })
    this.#driver.send({ kind: 'compare' })
    const { peers } = this.follower
    do {
      await pause(0, signal)
      this.checkRunning()
    } while (
      isDialing ||
      peers.all().some((peer) => peer.serves && !peer.isLevel && peer.failures < MAX_FAILURES)
    )
    for (const peer of peers.all())
      if (!peer.serves)
        this.#troubles.set(peer.id, `it does not serve the network "${this.#setup.config.name}"`)
    if (!peers.all().some((peer) => peer.isLevel))
      throw this.refusal('NO_PEER', 'no peer supplied a valid chain')
  }

  refusal(code: string, problem: string): Refusal {
    const troubles = [...this.#troubles].map(([peer, trouble]) => `${peer}: ${trouble}`)
    return new Refusal(
      code,
      `${problem}${troubles.length > 0 ? ` (${troubles.join('; ')})` : ''}; check --peer, or add another`,
    )
  }

  /** The peers to ask, those that have agreed with us first. */
  get sources(): string[] {
    const peers = this.follower.peers.all().filter((peer) => peer.serves)
    return peers
      .sort((a, b) => Number(b.isLevel) - Number(a.isLevel) || a.failures - b.failures)
      .map((peer) => peer.id)
  }

  async ask<Name extends ExchangeName>(
    peer: string,
    request: { type: Name } & Request<Name>,
    signal: AbortSignal | undefined,
  ): Promise<Response<Name> | null> {
    signal?.throwIfAborted()
    const aborted = Promise.withResolvers<never>()
    const abort = (): void => aborted.reject(signal!.reason)
    signal?.addEventListener('abort', abort)
    const answer = await Promise.race([
      this.#link.request(peer, request as Request),
      aborted.promise,
    ]).finally(() => signal?.removeEventListener('abort', abort))
    this.checkRunning()
    if (typeof answer !== 'string') return answer as Response<Name>
    const known = this.follower.peers.get(peer)
    if (known) known.failures++
    if (answer === 'malformed') this.ban(peer, `its answer to ${request.type} does not decode`)
    return null
  }

  ban(peer: string, reason: string, forMs = BAN_MS): void {
    this.#note(peer, reason)
    this.follower.peers.remove(peer)
    this.#link.ban(peer, reason, forMs)
  }

  async close(): Promise<void> {
    this.#ended ??= new Refusal('CLOSED', 'the light client has been closed')
    this.#driver.stop()
    await this.#link.stop()
    this.#save()
  }
}
