import { type Bytes, equal } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import type { Category } from './constants.ts'
import { canonDelta, checkSignatures, readDelta } from './delta.ts'
import type { OpenEpoch } from './epoch.ts'
import { isMarkedForAnotherParent } from './mining.ts'
import { describeRule, type RuleCode } from './rules.ts'
import { type Bid, bidOf } from './ticket.ts'

export interface Declined {
  /** `reject`: invalid on any chain, so the sender is at fault. `ignore`: of no use here and now. */
  verdict: 'reject' | 'ignore'
  code: string
  message: string
  /** The delta may become admissible when the head next moves. */
  isEarly?: boolean
}

export type Admission = { verdict: 'accept'; bid: Bid } | { verdict: 'duplicate'; bid: Bid } | Declined

/** What admission asks of a buffer. */
export interface BufferView {
  find(id: Bytes): Bid | undefined
  wouldKeep(bid: Bid): boolean
}

function decline(verdict: Declined['verdict'], code: RuleCode, detail?: string, isEarly = false): Declined {
  return { verdict, code, message: describeRule(code, detail), isEarly }
}

function rejection({ code, message }: Refusal): Declined {
  return { verdict: 'reject', code, message }
}

/** What admission decides from the bytes and the open epoch alone, short of the signature. */
export function appraise(bytes: Bytes, open: OpenEpoch, topic?: Category): Bid | Declined {
  const raw = attempt(() => readDelta(bytes))
  if (raw instanceof Refusal) return rejection(raw)
  if (raw.epoch !== open.epoch) {
    const detail = `it is for ${raw.epoch}, and ${open.epoch} is open`
    return decline('ignore', 'WRONG_EPOCH', detail, raw.epoch === open.epoch + 1)
  }
  const delta = attempt(() => canonDelta(raw, bytes))
  if (delta instanceof Refusal) return rejection(delta)
  if (topic !== undefined && topic !== delta.category) return decline('reject', 'WRONG_TOPIC')
  if (isMarkedForAnotherParent(delta, open)) return decline('ignore', 'OTHER_FORK', undefined, true)

  // Too little work is not rejected: honest work on another fork looks just the same.
  const bid = bidOf(delta, open)
  if (bid.surplus >= 0) return bid
  return decline('ignore', 'INSUFFICIENT_WORK', `it has ${bid.z}, and needs ${bid.reqbits}`)
}

/** These give the same result on every peer, so the simulator may cache them. */
export const DELTA_CHECKS = { appraise, checkSignatures }

/**
 * AcceptDelta (§12.1) and the buffer's floor (§19.2). The cheapest check comes first, so that junk never
 * costs a signature. It reads no state. `topic` is the category under which gossip delivered the bytes.
 */
export function admit(
  bytes: Bytes,
  open: OpenEpoch,
  buffer: BufferView,
  topic?: Category,
  checks = DELTA_CHECKS,
): Admission {
  const bid = checks.appraise(bytes, open, topic)
  if ('verdict' in bid) return bid
  const { delta } = bid
  const held = buffer.find(delta.id)
  if (held && equal(held.delta.signature, delta.signature)) return { verdict: 'duplicate', bid: held }
  if (!held && !buffer.wouldKeep(bid)) return decline('ignore', 'OUTBID')

  if (!checks.checkSignatures([delta])[0]) return decline('reject', 'BAD_SIGNATURE')
  return held ? { verdict: 'duplicate', bid: held } : { verdict: 'accept', bid }
}
