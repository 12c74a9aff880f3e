import { steadyMs } from '../../runtime/steady-clock.ts'
import '../../runtime/polyfill.ts'
import type { Bytes } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { Driver } from '../../engine/driver.ts'
import { asInvalid } from '../../engine/effects.ts'
import { DEFAULT_FORK_POLICY } from '../../engine/fork-choice.ts'
import { LightEngine } from '../../engine/light/light-engine.ts'
import { Unsupplied } from '../../engine/light/reads.ts'
import { reporting, type Task } from '../../engine/tasks.ts'
import { LightLink } from '../../net/light-link.ts'
import type { Neighbours } from '../../net/neighbours.ts'
import { isBaseEntry } from '../../protocol/chain-view.ts'
import { defaultMaxAgeMs } from '../../protocol/clock.ts'
import { GENESIS } from '../../protocol/epoch.ts'
import { verifyEpoch } from '../../protocol/verify.ts'
import { Pace } from '../../runtime/pace.ts'
import { Heads } from './heads.ts'
import type { TrackerSetup } from './options.ts'
import { Troubles } from './troubles.ts'

const SAVE_GAP_MS = 2000

export interface LightHead {
  /** Null before the first checkpoint. */
  epoch: number | null
  root: Bytes
  /** The time since its checkpoint was due. */
  ageMs: number
  /** The last epoch outside the reorganisation window. */
  settledEpoch: number | null
  /** The last epoch that a certificate covers. It is null before the first, and on an open network. */
  finalEpoch: number | null
  /** How many epochs this client has fetched and verified since it was opened. */
  verifiedEpochs: number
}

/** A light client's engine, joined to its storage and its peers. It verifies every checkpoint, and keeps no state. */
export class Tracker {
  readonly engine: LightEngine
  readonly neighbours: Neighbours
  readonly troubles: Troubles
  readonly #heads: Heads
  readonly #setup: TrackerSetup
  readonly #link: LightLink
  readonly #driver: Driver
  /** Each fails a call that is under way. */
  readonly #calls = new Set<(error: unknown) => void>()
  #savedMs = steadyMs()
  #hasConfirmed = false
  #isSaved = true
  #saving: void | Promise<void> = undefined
  #verifiedEpochs = 0
  #ended: unknown
  #started: Promise<void> | undefined

  private constructor(setup: TrackerSetup, heads: Heads, link: LightLink) {
    const { name, schedule, notaries } = setup.config
    const { anchor = null, maxAgeMs = defaultMaxAgeMs(schedule.epochMs) } = setup
    const { reorgWindow = DEFAULT_FORK_POLICY.reorgWindow, finalityMs = DEFAULT_FORK_POLICY.finalityMs } =
      setup
    const troubles = new Troubles(() => link.peerCount, setup.onWarning)
    this.#setup = setup
    this.#heads = heads
    this.#link = link
    this.troubles = troubles
    this.neighbours = link.neighbours((peer, reason) => troubles.tell(peer, reason))
    this.engine = new LightEngine({
      schedule,
      policy: { anchor, reorgWindow, finalityMs },
      maxAgeMs,
      skewMs: 500,
      shiftMs: Date.now() - steadyMs(),
      chain: heads,
      notaries: notaries ? { network: name, first: notaries, notes: heads.notes } : null,
      startsAtCertificate: setup.sync !== 'full' && !anchor,
    })
    const pace = new Pace()
    let verifying: Promise<unknown> = Promise.resolve()
    this.#driver = new Driver(this.engine, {
      calls: {
        async request({ peer, request }) {
          const answer = await link.request(peer, request)
          if (answer === 'unsupported')
            troubles.noteAbsence(peer, `it does not serve the network "${setup.config.name}"`)
          return answer
        },
        verify: ({ open, epoch }) => {
          this.#verifiedEpochs++
          // One at a time, with rests between, so that streams and timers are served.
          const verified = verifying
            .then(() => pace.turn())
            .then(() => verifyEpoch(open, epoch))
            .catch(asInvalid)
          verifying = verified
          return verified
        },
        commit: async ({ epochs, passings }) => this.#change(() => heads.commit(epochs, passings)),
        replace: async ({ epoch }) => this.#change(() => heads.replace(epoch)),
        restart: async (given) => this.#change(() => heads.restart(given.anchor)),
        saveCertificates: async ({ certificates }) => this.#change(() => heads.addCertificates(certificates)),
      },
      publish: async () => undefined,
      ban: (peer, reason, forMs) => link.ban(peer, reason, forMs),
      notice: (notice) => {
        if (notice.kind === 'syncing') setup.onProgress?.(notice.epoch, notice.target)
        if (notice.kind === 'confirmed') this.#confirm(notice.epoch)
        troubles.notice(notice)
      },
      onFault: (error) => this.#end(error),
    })
  }

  static async create(setup: TrackerSetup): Promise<Tracker> {
    const { config, peers, storage, transports, anchor = null } = setup
    if (peers.length === 0) throw new Refusal('USAGE', 'a light client needs a peer; give one with --peer')
    const saved = (await storage?.load()) ?? null
    const skippedEpochs = saved?.entries[0] && isBaseEntry(saved.entries[0])
    if (skippedEpochs && setup.sync === 'full' && !anchor) saved.entries = []
    const heads = new Heads(saved, anchor)
    return new Tracker(setup, heads, await LightLink.create(config.name, peers, transports))
  }

  #headAt(epoch: number): LightHead {
    const entry = this.#heads.entry(epoch)
    const settledEpoch = this.engine.chain.choice.lastSettled(steadyMs())
    return {
      epoch: entry?.epoch ?? null,
      root: entry?.root ?? GENESIS.prevRoot,
      ageMs: this.engine.hearing.ageOf(epoch, steadyMs()),
      settledEpoch: entry && settledEpoch !== null ? Math.min(epoch, settledEpoch) : null,
      finalEpoch: this.engine.certificates.final?.decision.anchor.epoch ?? null,
      verifiedEpochs: this.#verifiedEpochs,
    }
  }

  get head(): LightHead {
    return this.#headAt(this.#heads.head?.epoch ?? -1)
  }

  sync(signal: AbortSignal | undefined): Promise<LightHead> {
    return this.run(this.#sync(), signal)
  }

  *#sync(): Task<LightHead> {
    return this.#headAt(yield* this.engine.reads.latest())
  }

  #change(apply: () => void): void {
    apply()
    this.#isSaved = false
    if (steadyMs() - this.#savedMs >= SAVE_GAP_MS) this.#save()
  }

  /** A page is often closed with no call of `close`, so what the first read rests on is saved at once. */
  #confirm(epoch: number): void {
    if (this.#heads.confirm(epoch, Date.now())) this.#isSaved = false
    if (!this.#hasConfirmed) this.#save()
    this.#hasConfirmed = true
  }

  #save(): void {
    if (!this.#isSaved) this.#saving = this.#setup.storage?.save(this.#heads)
    this.#isSaved = true
    this.#savedMs = steadyMs()
  }

  /** Every peer is dialled before the first read, so that the one that connects first does not have the last word. */
  async #start(): Promise<void> {
    const failures = await this.#link.start((peer, isUp) => {
      if (!isUp) this.troubles.noteAbsence(peer, 'its connection was lost')
      this.#driver.send({ kind: isUp ? 'peer-up' : 'peer-down', peer })
    })
    for (const [address, reason] of failures) this.troubles.noteAbsence(address, reason)
  }

  /** Settles once every peer has been dialled. It throws if none is connected. */
  reach(signal: AbortSignal | undefined): Promise<void> {
    const { peers } = this.neighbours
    // biome-ignore lint/correctness/useYield: it waits only for the start, which `run` does
    function* anyPeer(): Task {
      if (peers().length === 0) throw new Unsupplied('NO_PEER', 'no peer is connected')
    }
    return this.run(anyPeer(), signal)
  }

  /** Runs one of the engine's reads. */
  async run<T>(task: Task<T>, signal: AbortSignal | undefined): Promise<T> {
    signal?.throwIfAborted()
    if (this.#ended) throw this.#ended
    const { promise, resolve, reject } = Promise.withResolvers<T>()
    const abort = (): void => reject(signal!.reason)
    const settle = (result: T | Refusal): void =>
      result instanceof Refusal ? reject(result) : resolve(result)
    signal?.addEventListener('abort', abort)
    this.#calls.add(reject)
    this.#started ??= this.#start().catch((error) => this.#driver.fail(error))
    this.#started.then(() => this.#driver.send({ kind: 'task', task: reporting(task, settle) }))
    try {
      return await promise
    } catch (error) {
      throw error instanceof Unsupplied ? this.troubles.explain(error) : error
    } finally {
      signal?.removeEventListener('abort', abort)
      this.#calls.delete(reject)
    }
  }

  #end(reason: unknown): void {
    this.#ended ??= reason
    for (const fail of this.#calls) fail(this.#ended)
  }

  async close(): Promise<void> {
    this.#end(new Refusal('CLOSED', 'the light client has been closed'))
    this.#driver.stop()
    await this.#link.stop()
    this.#save()
    await this.#saving
  }
}
