import { mkdtemp, rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { messageOf, Refusal } from '../../core/refusal.ts'
import { checkDataDir } from '../../node/data-dir/check.ts'
import { createLog } from '../../node/log.ts'
import type { Surroundings } from '../../node/node.ts'
import { ThreadPool } from '../../threads/thread-pool.ts'
import { checkBounds } from '../invariants.ts'
import { Recorder } from '../recorder.ts'
import { type Metered, type Results, resultsOf } from '../results.ts'
import type { Scenario } from '../scenario.ts'
import { type Action, scriptOf } from '../script.ts'
import { askForHandover, notariesOf } from '../seats.ts'
import { LEAD_MS, LOOK_SHARE, type OnProgress } from '../simulate.ts'
import { machinesOf, topologyOf } from '../topology.ts'
import { Violation } from '../violation.ts'
import { LivePeer } from './live-peer.ts'
import { Relay } from './relay.ts'

/** All live peers run in this one process. */
const MAX_PEERS = 64
const START_MS_PER_PEER = 250

/** The keys of a scenario that real peers on one machine cannot follow. */
export function keysLeftOut({ loss, clockSkewMs, clockSteps, cpuSpeed, hashRate }: Scenario): string[] {
  const isSet = {
    loss: loss > 0,
    clockSkewMs: clockSkewMs > 0,
    clockSteps: clockSteps.length > 0,
    cpuSpeed: cpuSpeed !== 1,
    hashRate: hashRate[0] !== 2_500_000,
  }
  return Object.entries(isSet).flatMap(([key, set]) => (set ? key : []))
}

/** A scenario on real nodes in this process, each link a relay on loopback. */
class LiveRun {
  readonly #scenario: Scenario
  readonly #recorder: Recorder
  readonly #peers: LivePeer[]
  readonly #relays: { ends: readonly number[]; relay: Relay }[] = []
  readonly #sides = new Set<ReadonlySet<number>>()
  readonly #threads = new ThreadPool()
  readonly #shared: Surroundings
  readonly #opensAtMs: number
  /** Each peer's stops and starts, in order. */
  readonly #turns: Promise<void>[] = []
  readonly #failed = new AbortController()
  #traffic: Metered | undefined

  constructor(scenario: Scenario, folder: string) {
    this.#scenario = scenario
    this.#recorder = new Recorder(scenario)
    this.#peers = machinesOf(scenario).map(
      (machine, i) => new LivePeer(scenario, i, machine, join(folder, String(i))),
    )
    this.#opensAtMs = Date.now() + LEAD_MS + START_MS_PER_PEER * scenario.peers
    const schedule = { epoch: 0, opensAtMs: this.#opensAtMs, epochMs: scenario.epochMs }
    this.#shared = {
      config: { name: 'sim', bootstrap: [], schedule, notaries: notariesOf(scenario) },
      threads: this.#threads,
      log: createLog({ logLevel: 'error', logFormat: 'text' }),
    }
  }

  get #nowMs(): number {
    return Date.now() - this.#opensAtMs
  }

  async #connect(): Promise<void> {
    for (const { ends, latencyMs } of topologyOf(this.#scenario)) {
      const [a, b] = [this.#peers[ends[0]]!, this.#peers[ends[1]]!]
      for (const caller of [a, b]) {
        const callee = caller === a ? b : a
        const relay = new Relay(caller, callee, latencyMs)
        this.#relays.push({ ends, relay })
        caller.addresses.push(`/ip4/127.0.0.1/tcp/${await relay.listen()}/p2p/${await callee.peerId()}`)
      }
    }
    for (const index of this.#peers.keys()) await this.#start(index)
  }

  async #start(index: number): Promise<void> {
    const { peer, stopped } = await this.#peers[index]!.start(this.#shared)
    this.#recorder.started(index, peer.setup.store, this.#nowMs)
    peer.subscribe((notice) => {
      // A live run has no adversaries.
      if (notice.kind === 'banned') this.#recorder.ban(index, true, notice.reason, notice.forMs)
      else this.#recorder.notice(index, notice, this.#nowMs)
    })
    stopped.catch((error) =>
      this.#failed.abort(error instanceof Violation ? error : new Violation('engine', messageOf(error))),
    )
  }

  #perform(action: Action): void {
    const { judge } = this.#recorder
    if ('side' in action) {
      this.#sides[action.kind === 'split' ? 'add' : 'delete'](action.side)
      for (const { ends, relay } of this.#relays)
        relay.setCut([...this.#sides].some((side) => side.has(ends[0]!) !== side.has(ends[1]!)))
      return
    }
    if (action.kind === 'step-clock') return
    const peer = this.#peers[action.peer]!
    if (action.kind === 'write') {
      const write = structuredClone(action.write)
      void peer.node?.peer
        .write(write)
        .then(({ verdict }) => verdict === 'accept' && judge.acknowledge(action.peer, write))
      return
    }
    const turn = async (): Promise<void> => {
      if (action.kind === 'start') return this.#start(action.peer)
      await peer.stop(action)
      if (action.forGood) judge.abandon(action.peer)
    }
    this.#turns[action.peer] = Promise.resolve(this.#turns[action.peer])
      .then(turn)
      .catch((error) => this.#failed.abort(error))
  }

  async #play(signal: AbortSignal, onProgress?: OnProgress): Promise<void> {
    const { epochs, epochMs } = this.#scenario
    const script = scriptOf(this.#scenario).reverse()
    const until = async (atMs: number): Promise<void> => {
      await sleep(Math.max(0, atMs - this.#nowMs), undefined, { signal }).catch(() => signal.throwIfAborted())
    }
    await until(0)
    for (const { traffic } of this.#peers) Object.assign(traffic, { sentBytes: 0, receivedBytes: 0 })
    for (let epoch = 0; ; epoch++) {
      const lookMs = (epoch + LOOK_SHARE) * epochMs
      while ((script.at(-1)?.atMs ?? Infinity) <= lookMs) {
        await until(script.at(-1)!.atMs)
        this.#perform(script.pop()!)
      }
      await until(lookMs)
      onProgress?.({ epoch, epochs })
      for (const [i, { member }] of this.#peers.entries()) {
        if (!member) continue
        checkBounds(`peer ${i}`, member.engine, 0)
        askForHandover(this.#scenario, member, epoch)
      }
      if (epoch < epochs) continue
      this.#traffic ??= this.#meter()
      await Promise.all(this.#turns)
      signal.throwIfAborted()
      if (this.#recorder.judge.isSettled(this.#peers.map(({ member }) => member!))) return
    }
  }

  #meter(): Metered {
    return { overMs: this.#nowMs, peers: this.#peers.map(({ traffic }) => ({ ...traffic })) }
  }

  async run(signal: AbortSignal, onProgress?: OnProgress): Promise<Results> {
    await this.#connect()
    let violation: Violation | null = null
    await this.#play(AbortSignal.any([signal, this.#failed.signal]), onProgress).catch((error) => {
      if (signal.aborted) throw new Refusal('STOPPED', 'the run was stopped before its end')
      if (!(error instanceof Violation)) throw error
      violation = error
    })
    return resultsOf(this.#scenario, this.#recorder, {
      mode: 'live',
      durationMs: this.#nowMs,
      violation,
      members: this.#peers.map(({ member }) => (violation && this.#failed.signal.aborted ? null : member)),
      traffic: this.#traffic ?? this.#meter(),
      adversaries: [],
      honestKeys: this.#peers.map(({ publicKey }) => publicKey),
    })
  }

  async close(): Promise<void> {
    await Promise.all(this.#turns)
    await Promise.allSettled(this.#peers.map((peer) => peer.stop()))
    for (const { relay } of this.#relays) relay.close()
    await this.#threads.close()
  }
}

export async function runLive(
  scenario: Scenario,
  signal: AbortSignal,
  onProgress?: OnProgress,
): Promise<Results> {
  const { randomFaults, lightClients, adversaries } = scenario
  if (randomFaults || lightClients > 0 || adversaries.some(({ count }) => count > 0))
    throw new Refusal(
      'USAGE',
      '"adversaries", "lightClients" and "randomFaults" run only in virtual time; leave them or --live out',
    )
  if (scenario.peers > MAX_PEERS)
    throw new Refusal('USAGE', `--live runs at most ${MAX_PEERS} peers; add --set peers=${MAX_PEERS}`)
  const folder = await mkdtemp(join(tmpdir(), 'joindag-live-'))
  const live = new LiveRun(scenario, folder)
  try {
    const results = await live.run(signal, onProgress).finally(() => live.close())
    return results.violation ? results : await audited(results, folder)
  } finally {
    await rm(folder, { recursive: true, force: true })
  }
}

/** Once the peers have stopped, each store is verified from genesis. */
async function audited(results: Results, folder: string): Promise<Results> {
  for (const { peer } of results.peers) {
    try {
      await checkDataDir(join(folder, String(peer)), Infinity)
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
      const message = `peer ${peer}: ${error.message}`
      const violation = { invariant: 'chain', atMs: results.durationMs, message } as const
      return { ...results, violation, summary: { ...results.summary, violations: 1 } }
    }
  }
  return results
}
