// Says in words why a node is not ready, or may soon not be: for `/readyz`, the status and the log.

import { defaultMaxAgeMs } from '../protocol/clock.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { Problem, RunningService } from '../service/service.ts'
import type { Peer } from './peer.ts'

/** A builder fills about this many missed epochs in a few seconds. More than that is worth skipping. */
const MANY_EPOCHS = 2000
/** With no peer to compare with, a jump of this much takes a node out of service. A smaller one is ordinary NTP. */
const GRAVE_JUMP_MS = 60_000
const LOOK_MS = 500
/** A problem is logged once it has lasted this long, and then again each minute. */
const LOG_MS = { after: 3000, every: 60_000 }

function spanOf(ms: number): string {
  const units = [
    ['days', 86_400_000],
    ['hours', 3_600_000],
    ['minutes', 60_000],
  ] as const
  const [name, unitMs] = units.find(([, each]) => Math.abs(ms) >= 2 * each) ?? ['s', 1000]
  return `${Number((Math.abs(ms) / unitMs).toFixed(1))} ${name}`
}

const rebaseAt = (epoch: number): string =>
  `"joindag network rebase FILE --epoch ${epoch}", and restart every peer with that file`

function troubleOf({ engine, network, setup }: Peer, nowMs: number): [code: string, message: string] | null {
  const { chain, clock, sync } = engine
  const missed = clock.epochAt(nowMs) - chain.open.epoch
  const rebase = rebaseAt(chain.open.epoch)
  const noPeers = 'no peer is in reach; check the network, and the addresses in --peer and the network file'
  switch (engine.health.troubleAt(nowMs)) {
    case null:
      return null
    case 'cut-off':
      return ['NO_PEERS', noPeers]
    case 'syncing':
      return [
        'SYNCING',
        `it is catching up with its peers${sync.target === null ? '' : `, at epoch ${chain.open.epoch} of ${sync.target}`}`,
      ]
    case 'split':
      return [
        'SPLIT',
        'all its peers follow a chain that would undo its final epochs; see "joindag fork list"',
      ]
    case 'ahead':
      return [
        'AHEAD_OF_CLOCK',
        `its chain is ${spanOf(missed * clock.epochMs)} ahead of its clock; set the clock by NTP, or if it is right, run ${rebase}`,
      ]
    case 'behind':
      return [
        'BEHIND_PEERS',
        "its peers' chain is of epochs that its clock has not reached; set the clock by NTP, or if it is right, fetch the network's new file",
      ]
    case 'filling':
      return missed < MANY_EPOCHS
        ? ['FILLING', `it is filling ${missed} missed epochs with empty checkpoints`]
        : [
            'OLD_NETWORK_FILE',
            `it has ${missed} missed epochs to fill before it takes a write; to skip them, run ${rebase}`,
          ]
    case 'no-builder': {
      if (network.count('full') === 0)
        return ['NO_PEERS', 'it has no peers and does not build; give it a --peer, or --builder']
      const ageMs = clock.timeAt(nowMs) - (chain.head?.heldSinceMs ?? 0)
      if (
        ageMs < defaultMaxAgeMs(clock.epochMs) &&
        missed * clock.epochMs > 2 * defaultMaxAgeMs(clock.epochMs)
      )
        return [
          'OLD_NETWORK_FILE',
          `its peers' chain is ${missed} epochs behind its clock; if the network has been through a rebase, fetch its new file`,
        ]
      const cure = setup.config.notaries ? 'start a notary' : 'start a node with --builder'
      const skip = missed < MANY_EPOCHS ? '' : `; to skip those epochs, first run ${rebase}`
      return [
        'NO_BUILDER',
        `no builder has made a checkpoint for ${missed} epochs; ${cure}, or connect to one${skip}`,
      ]
    }
  }
}

function clockProblemOf({ engine, setup }: Peer): Problem | null {
  const { doubtedMs } = engine.timekeeper
  const { offsetMs } = engine.polling
  const isOff = Math.abs(offsetMs ?? 0) > setup.settings.clockSkewMs
  if (doubtedMs !== null) {
    const jump = `this machine's clock has jumped ${spanOf(doubtedMs)} ${doubtedMs > 0 ? 'forward' : 'back'}`
    // A restart would leave a chain that is ahead of the new time waiting for it.
    const cure = engine.timekeeper.isAhead(steadyMs(), doubtedMs)
      ? `stop the node, run ${rebaseAt(engine.chain.open.epoch)}`
      : 'restart the node'
    const message = `${jump}, and the node keeps its earlier time; set the clock by NTP, or if it is right now, ${cure}`
    const isBlocking = offsetMs === null ? Math.abs(doubtedMs) > GRAVE_JUMP_MS : isOff
    return { code: 'CLOCK_JUMPED', message, isBlocking }
  }
  if (!isOff) return null
  const message = `its clock is ${spanOf(offsetMs!)} ${offsetMs! > 0 ? 'behind' : 'ahead of'} its peers'; set it by NTP`
  // Peers can say anything of their clocks, so their word alone does not take a node out of service.
  return { code: 'CLOCK_DIFFERS', message, isBlocking: false }
}

/** A wrong clock comes first, since it may be the cause of the others. */
export function problemsOf(peer: Peer, services: readonly RunningService[]): Problem[] {
  const trouble = troubleOf(peer, steadyMs())
  const problems = [
    clockProblemOf(peer),
    trouble && { code: trouble[0], message: trouble[1], isBlocking: true },
    ...services.map((service) => service.problem?.()),
  ]
  return problems.filter((problem) => !!problem)
}

/** These have log lines of their own. */
const LOGGED_ELSEWHERE = ['SYNCING', 'FILLING', 'CLOCK_DIFFERS']

/** Logs each problem that lasts, and its end. Returns a function that stops it. */
export function logProblems(peer: Peer, services: readonly RunningService[]): () => void {
  const { log } = peer.setup
  const known = new Map<string, { dueMs: number; wasLogged: boolean }>()
  function look(): void {
    const problems = problemsOf(peer, services).filter(({ code }) => !LOGGED_ELSEWHERE.includes(code))
    for (const [code, { wasLogged }] of known) {
      if (problems.some((problem) => problem.code === code)) continue
      known.delete(code)
      if (wasLogged) log.info({ code }, 'that problem is over')
    }
    for (const { code, message, isBlocking } of problems) {
      if (!known.has(code))
        known.set(code, {
          dueMs: steadyMs() + (/CLOCK|RESTORED/.test(code) ? 0 : LOG_MS.after),
          wasLogged: false,
        })
      if (steadyMs() < known.get(code)!.dueMs) continue
      known.set(code, { dueMs: steadyMs() + LOG_MS.every, wasLogged: true })
      log.warn({ code }, isBlocking ? `not ready: ${message}` : message)
    }
  }
  look()
  const timer = setInterval(look, LOOK_MS)
  return () => clearInterval(timer)
}
