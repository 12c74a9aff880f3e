// A restored log asks the chain whether its original went on signing. The chain knows only the heads that were anchored.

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
const QUICK_ANCHORING_MS = 1000

/**
 * Calls `ask` once, when the chain holds all that the original anchored. That is never, if this node has had to fill
 * the epochs after the backup itself: then nobody has shown it what they held. The function that it returns says
 * whether an answer is still to be expected.
 */
function whenChainTells(host: Host, { epoch }: Restored, ask: () => void): () => boolean {
  const { engine } = host
  if (epoch === null) return () => false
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
  return () => !isOver && engine.sync.hasConfiguredPeers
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
  anchoring: Pick<Anchoring<never>, 'knows' | 'gapMs'> | null
  /** Undefined once the log may sign. */
  mark(): Restored | undefined
  release(): Promise<void>
  /** Another cure than accepting the loss, if it has one. */
  otherCure?: string
}

export interface RestoreWatch extends Required<Pick<RunningService, 'problem' | 'acceptLoss'>> {
  /** The `until` of an anchor in the chain that the backup does not know: 0 if none is found, null while the search goes on. */
  laterAnchor(): number | null
}

/** Lets a restored log sign again if its latest anchor in the chain is one that the backup knows, or if its operator says so. */
export function watchRestore(host: Host, log: RestoredLog): RestoreWatch {
  const { kind, name, anchoring, mark, release, otherCure } = log
  let later = 0
  const restored = mark()
  // The longer a log waits between anchors, the more it can have signed that the chain knows nothing of.
  const isAnchoredOften =
    (anchoring?.gapMs ?? Infinity) <= Math.max(QUICK_ANCHORING_MS, host.engine.clock.epochMs)
  const isAwaited =
    restored &&
    anchoring &&
    whenChainTells(host, restored, () => {
      const pointer = latestPointer(host, kind, name)
      if (!pointer || !mark()) return
      if (anchoring.knows(pointer)) {
        if (!isAnchoredOften) return
        host.log.info({ log: kind }, 'the chain has no later anchor of this restored log, so it signs again')
        release().catch(host.onFault)
      } else later = pointer.until
    })
  return {
    laterAnchor: () => (isAwaited?.() ? null : later),
    problem() {
      if (!mark()) return null
      const finding =
        later > 0
          ? 'lack entries, since the chain has a later anchor of them'
          : 'may lack entries that were signed later'
      const cure = `${otherCure ? `${otherCure}, or ` : ''}run "joindag db accept-loss" to go on from here`
      const message = `the ${kind} come from a backup or a repair, and ${finding}, so nothing is signed; ${cure}`
      return { code: `${kind.toUpperCase()}_RESTORED`, message, isBlocking: true }
    },
    acceptLoss: async () => (mark() ? release().then(() => kind) : null),
  }
}
