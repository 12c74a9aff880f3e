// A restored log asks the chain whether its original went on signing: each head that it did sign, it also anchored.

import { stateKey } from '../../client/ops.ts'
import { type Bytes, equal } from '../../core/bytes.ts'
import { getValue } from '../../core/sparse-tree/read.ts'
import { ownerOf } from '../../protocol/tags/tag.ts'
import { PTR } from '../../protocol/tags/user.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { RunningService, ServiceHost } from '../../service/service.ts'
import type { Restored } from '../../store/restored.ts'
import type { Anchoring } from './anchorer.ts'
import { type LogKind, scopeOf } from './client/receipt.ts'

type Host = ServiceHost<unknown>

/** The original's last anchor may still be on its way into the chain. */
const WAITED_EPOCHS = 2

/**
 * Calls `ask` once, when the chain holds all that the original anchored. That is never, if this node has had to fill
 * the epochs after the backup itself: then nobody has shown it what they held.
 */
function whenChainTells(host: Host, { epoch }: Restored, ask: () => void): void {
  const { engine } = host
  if (epoch === null) return
  let dueEpoch: number | null = null
  let isOver = false
  host.subscribe((notice) => {
    if (isOver || notice.kind !== 'advanced' || notice.head.epoch <= epoch) return
    if (dueEpoch === null) {
      isOver = engine.hasBuilt || notice.epochs[0]!.epoch > epoch + 1
      dueEpoch = engine.clock.epochAt(steadyMs()) + WAITED_EPOCHS
    }
    const hasPeer = engine.peers.all().some((peer) => peer.standing === 'level')
    if (isOver || notice.head.epoch < dueEpoch || !hasPeer || engine.health.troubleAt(steadyMs())) return
    isOver = true
    ask()
  })
}

/** The latest pointer that this node's key has written under a log's name. Other writers can crowd it out of the state. */
function latestPointer(
  { store, signer }: Host,
  kind: LogKind,
  name: Bytes,
): { until: number; ref: Bytes } | undefined {
  const value = getValue(store.stateAt(), stateKey({ tag: 'ptr', scope: scopeOf(kind), name }))
  return (value ? PTR.value.decode(value) : []).find(({ owner }) => equal(owner, ownerOf(signer.publicKey)))
}

export interface RestoredLog {
  kind: LogKind
  /** The name of its pointer in the chain. */
  name: Bytes
  anchoring: Pick<Anchoring<never>, 'knows'> | null
  /** Undefined once the log may sign. */
  mark(): Restored | undefined
  release(): Promise<void>
  /** Another cure than accepting the loss, if it has one. */
  otherCure?: string
}

/** Lets a restored log sign again if its latest anchor in the chain is one that the backup knows, or if its operator says so. */
export function watchRestore(
  host: Host,
  log: RestoredLog,
): Required<Pick<RunningService, 'problem' | 'acceptLoss'>> {
  const { kind, name, anchoring, mark, release, otherCure } = log
  let finding = 'may lack entries that were signed later'
  const restored = mark()
  if (restored && anchoring)
    whenChainTells(host, restored, () => {
      const pointer = latestPointer(host, kind, name)
      if (!pointer || !mark()) return
      if (anchoring.knows(pointer)) {
        host.log.info({ log: kind }, 'the chain has no later anchor of this restored log, so it signs again')
        release().catch(host.onFault)
      } else finding = 'lack entries, since the chain has a later anchor of them'
    })
  return {
    problem() {
      if (!mark()) return null
      const cure = `${otherCure ? `${otherCure}, or ` : ''}run "joindag db accept-loss" to go on from here`
      const message = `the ${kind} come from a backup or a repair, and ${finding}, so nothing is signed; ${cure}`
      return { code: `${kind.toUpperCase()}_RESTORED`, message, isBlocking: true }
    },
    acceptLoss: async () => (mark() ? release().then(() => kind) : null),
  }
}
