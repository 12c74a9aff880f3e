import { doubleVoteProof } from '../client/portable-proof.ts'
import { type Bytes, toHex } from '../core/bytes.ts'
import type { Notice } from '../engine/effects.ts'
import type { Engine } from '../engine/engine.ts'
import { noteOf } from '../protocol/notaries/vote.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { Logger } from './log.ts'

const PROGRESS_GAP_MS = 2000
const REPEAT_GAP_MS = 60_000

function logNotaries(log: Logger, { certificates, certifying }: Engine, ownKey: Bytes, notice: Notice): void {
  switch (notice.kind) {
    case 'certified': {
      const { decision, height, round } = notice.certificate
      const { epoch } = decision.anchor
      if (decision.next) log.info({ from: epoch + 1, keys: decision.next }, 'the notaries have handed over')
      log.debug({ epoch, height, round }, 'certified')
      break
    }
    case 'finality': {
      const { votes } = certifying!
      const { keys, quorum } = votes.log.set
      const fields = {
        finalEpoch: certificates.finalEpoch,
        quorum,
        silent: keys.filter((key) => !votes.isVoting(key, steadyMs())),
      }
      if (notice.isStalled)
        log.warn(fields, 'nothing is becoming final; too few notaries are voting, or can be reached')
      else log.info('the notaries are certifying again')
      break
    }
    case 'double-vote':
      log.error(
        { key: notice.key, proof: doubleVoteProof(notice.votes.map(noteOf)) },
        'a notary has signed against itself; replace it',
      )
      break
    case 'broken-quorum':
      log.error(
        { certificate: noteOf(notice.certificate) },
        'a quorum has certified a second chain; a third of the notaries or more are dishonest',
      )
      break
    case 'abstaining':
      log.warn(
        'this notary may have signed votes of which it has no record, so it signs none until the others have made a certificate; if they need it, stop any other node with its key and run "joindag notary resume"',
      )
      break
    case 'not-followed':
      log.warn(
        { key: toHex(ownKey) },
        "this node's key is not among the network's notaries, so no peer would follow its checkpoints, and it builds none",
      )
  }
}

/** Turns the engine's notices into log lines. Progress and repeated warnings are thinned out. */
export function logNotices(log: Logger, engine: Engine, ownKey: Bytes): (notice: Notice) => void {
  const lastMs = new Map<string, number>()
  function isTimeFor(kind: string, gapMs: number): boolean {
    if (steadyMs() - (lastMs.get(kind) ?? 0) < gapMs) return false
    lastMs.set(kind, steadyMs())
    return true
  }
  let snapshotKeys = 0

  return (notice) => {
    switch (notice.kind) {
      case 'advanced': {
        const { head, epochs, undone } = notice
        if (undone > 0) log.warn({ fromEpoch: epochs[0]!.epoch, undone }, 'switched to a better chain')
        if (engine.chain.isCurrent(steadyMs())) {
          log.info(
            { epoch: head.epoch, deltas: epochs.at(-1)!.deltas.length, root: toHex(head.root) },
            'new head',
          )
        } else if (engine.sync.target === null && isTimeFor('progress', PROGRESS_GAP_MS)) {
          log.info(
            { epoch: head.epoch, target: engine.clock.epochAt(steadyMs()) },
            'catching up with the clock',
          )
        }
        break
      }
      case 'syncing': {
        const { peer, epoch, target } = notice
        if (epoch < target && isTimeFor('progress', PROGRESS_GAP_MS))
          log.info({ epoch, target, peer }, 'syncing')
        break
      }
      case 'snapshot':
        snapshotKeys += notice.keys
        if (isTimeFor('progress', PROGRESS_GAP_MS)) {
          log.info(
            { keys: snapshotKeys, reached: toHex(notice.after).slice(0, 8), peer: notice.peer },
            'fetching a snapshot',
          )
        }
        break
      case 'history-gone':
        if (isTimeFor(notice.kind, REPEAT_GAP_MS)) {
          const cure = 'add an archive peer, or start a new --data-dir from a recent --anchor'
          log.warn(
            { peer: notice.peer, peerOldestEpoch: notice.oldest },
            `a peer's history does not reach ours; ${cure}`,
          )
        }
        break
      case 'final-rival': {
        const { forkEpoch, transcript } = notice.rival
        const fields = { forkEpoch, transcript: toHex(transcript) }
        log.error(fields, 'a better chain would undo final epochs; to follow it, run "joindag fork switch"')
        break
      }
      case 'clock-skew':
        log.warn({ offsetMs: notice.offsetMs }, "this machine's clock differs from its peers'; set it by NTP")
        break
      case 'clock-set':
        log.warn(
          { byMs: notice.byMs },
          "this machine's clock has been set, and the node now goes by the new time",
        )
        break
      case 'rewound':
        log.warn(
          { fromEpoch: notice.fromEpoch, undone: notice.undone },
          'undid epochs that were taken while the clock was fast',
        )
        break
      case 'write-dropped':
        log.warn({ id: notice.id, reason: notice.reason }, 'gave up on a write')
        break
      case 'candidate':
        log.debug(
          { epoch: notice.epoch, builder: toHex(notice.builder), outcome: notice.outcome },
          'saw a checkpoint',
        )
        break
      default:
        logNotaries(log, engine, ownKey, notice)
    }
  }
}
