import { monitorEventLoopDelay } from 'node:perf_hooks'
import { Counter, Gauge, Histogram, Registry } from 'prom-client'
import type { Notice, Verdict } from '../engine/effects.ts'
import type { Engine } from '../engine/engine.ts'
import type { Certificates } from '../engine/notaries/certificates.ts'
import type { Certifying } from '../engine/notaries/certifying.ts'
import { CATEGORIES, CATEGORY_NAMES, type Category } from '../protocol/constants.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { NodeCalls } from './calls.ts'

const TIMED_CALLS = ['verify', 'build', 'commit'] as const

/** A node's Prometheus metrics. Every label comes from a fixed set, so no peer can grow them. */
export class Metrics {
  readonly registry = new Registry()
  readonly #loopDelay = monitorEventLoopDelay({ resolution: 10 })
  readonly #messages = this.#counter('messages_total', 'Deltas, checkpoints and votes received', [
    'kind',
    'verdict',
    'code',
  ])
  readonly #included = this.#counter('deltas_included_total', 'Deltas in the epochs taken')
  readonly #reorgs = this.#counter('reorgs_total', 'Switches to a better chain')
  readonly #undone = this.#counter('epochs_undone_total', 'Epochs undone by those switches')
  readonly #dropped = this.#counter('writes_dropped_total', 'Outbox writes given up on')
  readonly bans = this.#counter('bans_total', 'Peers dropped for their conduct')
  readonly #seconds = new Histogram({
    name: 'joindag_work_seconds',
    help: 'Time to verify, build or store epochs',
    labelNames: ['work'],
    buckets: [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3],
    registers: [this.registry],
  })

  constructor(engine: Engine, peerCount: () => number) {
    const { chain, pool } = engine
    this.#loopDelay.enable()
    this.gauge('head_epoch', 'The last epoch held, or -1', () => chain.open.epoch - 1)
    this.gauge('clock_epoch', 'The epoch that the clock has opened', () => engine.clock.epochAt(steadyMs()))
    this.gauge('oldest_epoch', 'The first epoch held', () => chain.view.oldest)
    this.gauge('synced', '1 if the node is synced', () => Number(engine.health.isSynced(steadyMs())))
    this.gauge(
      'clock_jump_seconds',
      "How far the machine's clock has jumped from the time that the node keeps",
      () => (engine.timekeeper.doubtedMs ?? 0) / 1000,
    )
    this.gauge('peers', 'Connected peers', peerCount)
    this.gauge('final_rivals', 'Better chains that would undo final epochs', () => chain.rivals.length)
    this.gauge(
      'clock_offset_seconds',
      "The median of peers' clocks, less ours",
      () => (engine.polling.offsetMs ?? 0) / 1000,
    )
    this.gauge('pending_writes', 'Outbox writes not yet included', () => engine.outbox.pendingCount)
    this.gauge('early_deltas', 'Deltas waiting for the head to move', () => pool.earlyCount)
    this.gauge('waiting_checkpoints', 'Checkpoints waiting to be verified', () => engine.candidates.count)
    this.gauge('resident_memory_bytes', "The process's resident memory", () => process.memoryUsage.rss())
    this.gauge(
      'event_loop_delay_p99_seconds',
      'Event-loop delay since the last scrape, 99th percentile',
      () => {
        const seconds = Math.max(0, this.#loopDelay.percentile(99) / 1e9 - 0.01)
        this.#loopDelay.reset()
        return seconds
      },
    )
    this.#categoryGauge(
      'threshold',
      "The open epoch's threshold, in zero bits",
      (category) => chain.open.thresholds[category],
    )
    this.#categoryGauge('buffered_deltas', 'Deltas in the buffer', (category) => pool.buffer.count(category))
    if (engine.certifying) this.#watchNotaries(engine.certificates, engine.certifying)
  }

  #watchNotaries(certificates: Certificates, { votes, notary }: Certifying): void {
    const voting = (): number => votes.log.set.keys.filter((key) => votes.isVoting(key, steadyMs())).length
    this.gauge('final_epoch', 'The last certified epoch held, or -1', () => certificates.finalEpoch)
    this.gauge('finality_stalled', '1 if certificates have stopped coming', () =>
      Number(certificates.finality(steadyMs()) === 'stalled'),
    )
    this.gauge('notaries', 'Notaries in the present set', () => votes.log.set.keys.length)
    this.gauge('notaries_quorum', 'How many notaries a certificate needs', () => votes.log.set.quorum)
    this.gauge('notaries_voting', 'Notaries that have voted lately', voting)
    this.gauge('notaries_round', 'The round in progress; above 0, a proposal has failed', () =>
      Math.max(0, votes.log.round),
    )
    this.gauge('notaries_double_voted', 'Notaries seen to sign against themselves', () => votes.doubles.size)
    this.gauge('notary_abstaining', '1 if this notary may have lost votes, and signs none', () =>
      Number(notary?.state === 'abstaining'),
    )
  }

  #counter(name: string, help: string, labelNames: string[] = []): Counter {
    return new Counter({ name: `joindag_${name}`, help, labelNames, registers: [this.registry] })
  }

  gauge(name: string, help: string, read: () => number): void {
    const gauge: Gauge = new Gauge({
      name: `joindag_${name}`,
      help,
      registers: [this.registry],
      collect: () => gauge.set(read()),
    })
  }

  #categoryGauge(name: string, help: string, read: (category: Category) => number): void {
    const gauge: Gauge = new Gauge({
      name: `joindag_${name}`,
      help,
      labelNames: ['category'],
      registers: [this.registry],
      collect() {
        for (const category of CATEGORIES) gauge.set({ category: CATEGORY_NAMES[category] }, read(category))
      },
    })
  }

  countMessage(kind: 'delta' | 'checkpoint' | 'vote', verdict: Verdict): void {
    this.#messages.inc({ kind, verdict: verdict.verdict, code: 'code' in verdict ? verdict.code : '' })
  }

  countNotice(notice: Notice): void {
    if (notice.kind === 'write-dropped') this.#dropped.inc()
    if (notice.kind !== 'advanced' && notice.kind !== 'rewound') return
    for (const proved of 'epochs' in notice ? notice.epochs : []) this.#included.inc(proved.deltas.length)
    this.#reorgs.inc(Number(notice.undone > 0))
    this.#undone.inc(notice.undone)
  }

  timed(calls: NodeCalls): NodeCalls {
    const timed = TIMED_CALLS.map((work) => [
      work,
      (args: never, signal: AbortSignal) => {
        const finish = this.#seconds.startTimer({ work })
        return (calls[work](args, signal) as Promise<unknown>).finally(finish)
      },
    ])
    return { ...calls, ...Object.fromEntries(timed) }
  }

  stop(): void {
    this.#loopDelay.disable()
  }
}
