import { type Bytes, equal } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import { type Delta, decodeDelta } from '../protocol/delta.ts'
import type { Context } from './context.ts'
import type { PeerId } from './effects.ts'
import { COST } from './peers.ts'
import type { Pool } from './pool.ts'
import type { Task } from './tasks.ts'

/** How many peers other than the sender are asked. */
const OTHER_SOURCES = 3

/**
 * The deltas that a checkpoint names, each with a checked signature, or null if some cannot be had. An id
 * leaves out the signature, so a forged copy is the fault of the peer that sent it, and not of the checkpoint.
 */
export function* gatherDeltas(
  { peers, checks }: Context,
  pool: Pool,
  ids: Bytes[],
  sender: PeerId,
): Task<Bytes[] | null> {
  const found = ids.map((id) => pool.find(id))
  if (!found.includes(undefined)) return found as Bytes[]
  const placeOf = (delta: Delta): number => ids.findIndex((id) => equal(id, delta.id))

  const first = peers.get(sender)
  peers.wakeAfterRest()
  const others = peers.askable().filter((peer) => peer !== first)
  others.sort((a, b) => Number(b.isProven) - Number(a.isProven))
  for (const peer of [...(first?.serves ? [first] : []), ...others.slice(0, OTHER_SOURCES)]) {
    const answer = yield* peers.ask(peer, { type: 'deltas', ids: ids.filter((_, i) => !found[i]) })
    const decoded = (answer?.deltas ?? []).map((bytes) => attempt(() => decodeDelta(bytes)))
    const wanted = decoded.filter(
      (delta): delta is Delta => !(delta instanceof Refusal) && placeOf(delta) >= 0,
    )
    const isSigned = checks.checkSignatures(wanted)
    const genuine = wanted.filter((_, i) => isSigned[i])
    if (genuine.length < decoded.length)
      peers.charge(peer.id, COST.lie, 'it answered with forged or unasked deltas')
    for (const delta of genuine) {
      found[placeOf(delta)] = delta.bytes
      pool.remember(delta)
    }
    if (!found.includes(undefined)) return found as Bytes[]
  }
  return null
}
