// Ops from other devices. Those that cannot be judged yet wait here, in memory: the next sync offers them again.
import type { Bytes } from '../../../core/bytes.ts'
import { attempt, Refusal } from '../../../core/refusal.ts'
import type { NodeId, OpId } from '../rules/ids.ts'
import { type Op, readOp } from '../rules/op.ts'
import type { LogEdit } from './op-log.ts'

/** Past either limit, the op that has waited longest is dropped. */
export const MAX_WAITING = { ops: 4096, bytes: 16 * 2 ** 20 }
const MAX_AHEAD_MS = 3_600_000

export interface Received {
  added: number
  /** Of the ops that were offered now. */
  waiting: { id: OpId; author: NodeId }[]
  refused: { id: OpId | null; code: string; reason: string }[]
}

export class Inbox {
  #waiting: { op: Op; size: number }[] = []

  get size(): number {
    return this.#waiting.length
  }

  /** An op cites only earlier ones, so one pass in their order takes all that can be taken. */
  deliver(edit: LogEdit, offered: readonly Bytes[], nowMs: number): Received {
    const result: Received = { added: 0, waiting: [], refused: [] }
    const refuse = (id: OpId | null, { code, message }: Refusal): unknown =>
      result.refused.push({ id, code, reason: message })
    const fresh = offered.flatMap((bytes) => {
      const op = attempt(() => readOp(bytes))
      if (op instanceof Refusal) refuse(null, op)
      return op instanceof Refusal ? [] : { op, size: bytes.length }
    })
    const nameOf = ({ op }: { op: Op }): string => op.op_id + (op.signature ?? op.filter!.signature)
    const queue = [...new Map([...this.#waiting, ...fresh].map((item) => [nameOf(item), item])).values()]
    const left = new Set(queue)
    for (const item of queue.toSorted((a, b) =>
      a.op.op_id < b.op.op_id ? -1 : +(a.op.op_id > b.op.op_id),
    )) {
      if (item.op.timestamp[0] > nowMs + MAX_AHEAD_MS) continue
      const outcome = attempt(() => edit.admit(item.op))
      if (outcome instanceof Refusal) refuse(item.op.op_id, outcome)
      else if (typeof outcome === 'object') continue
      result.added += Number(outcome === 'added')
      left.delete(item)
    }
    result.waiting = fresh
      .filter((item) => left.has(item))
      .map(({ op }) => ({ id: op.op_id, author: op.author }))
    this.#waiting = [...left].slice(-MAX_WAITING.ops)
    let excess = this.#waiting.reduce((bytes, { size }) => bytes + size, -MAX_WAITING.bytes)
    while (excess > 0) excess -= this.#waiting.shift()!.size
    return result
  }
}
