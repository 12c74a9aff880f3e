// What has become of a record. It depends on the set of ops alone, and not on the order in which they came.
import type { EntityId, OpId } from './ids.ts'
import type { Op } from './op.ts'
import type { ClaimStatus, OpType } from './payloads.ts'

/** `stale`: its source has a newer version. `invalid`: something that it rests on is forgotten or rejected. */
export type State = 'live' | 'stale' | 'invalid' | 'rejected' | 'forgotten'

/** A value, after the op that set it. The latest op wins. */
type Register<T> = [by: OpId, value: T]

export interface Marks {
  /** Set by the user. */
  verdict?: Register<'confirm' | 'reject' | 'edit'>
  pin?: Register<boolean>
  hide?: Register<boolean>
  /** Set by a program. */
  status?: Register<ClaimStatus>
  confidence?: Register<number>
  supersededBy?: Register<OpId>
  /** A tombstone, or the split of a merge. */
  undone?: Register<true>
}

/** A vertex of the provenance graph. */
export interface Vertex {
  type: OpType
  supports: OpId[]
  /** The ops that rest on it or mark it, in order. */
  above: OpId[]
  marks: Marks
  /** A later version of its item has been ingested; for a derived record, one that has a record with its key. */
  isReplaced: boolean
  state: State
}

/** What the op does to its first support. */
export function marksOf({ op_id: by, payload, supports }: Op): Marks {
  switch (payload.type) {
    case 'confirm':
    case 'reject':
    case 'edit':
      return { verdict: [by, payload.type] }
    case 'pin':
    case 'hide':
      return { [payload.type]: [by, payload.on] }
    case 'status':
      return {
        ...(payload.status && { status: [by, payload.status] }),
        ...(payload.confidence !== undefined && { confidence: [by, payload.confidence] }),
      }
    case 'supersede':
      return { supersededBy: [by, supports[1]!] }
    case 'tombstone':
    case 'split':
      return { undone: [by, true] }
    default:
      return {}
  }
}

export function joinMarks(held: Marks, more: Marks): Marks {
  const all: [string, Register<unknown>][] = [...Object.entries(held), ...Object.entries(more)]
  const set = all.filter(([, register]) => register)
  return Object.fromEntries(set.sort(([, a], [, b]) => (a[0] < b[0] ? -1 : 1)))
}

export function stateOf({ type, marks, isReplaced }: Vertex, below: readonly State[]): State {
  const verdict = marks.verdict?.[1]
  if (marks.undone && type === 'ingest') return 'forgotten'
  if (below.some((state) => state !== 'live' && state !== 'stale')) return 'invalid'
  const isUsers = verdict !== undefined || type === 'edit'
  if (marks.undone || (isUsers ? verdict === 'reject' : marks.status?.[1] === 'Rejected')) return 'rejected'
  // What the user has vouched for outlasts a new version of its source, though not the source's withdrawal.
  const isVouched = verdict === 'confirm' || type === 'edit' || type === 'merge'
  return isReplaced || (!isVouched && below.includes('stale')) ? 'stale' : 'live'
}

/** The user's verdict overrides a program's status, whichever came first. */
export function statusOf({ type, marks, state }: Vertex, first: ClaimStatus): ClaimStatus {
  if (state !== 'live') return state === 'rejected' ? 'Rejected' : 'Stale'
  if (marks.verdict) return marks.verdict[1] === 'edit' ? 'Superseded' : 'Fact'
  if (type === 'edit') return 'Fact'
  return marks.supersededBy ? 'Superseded' : (marks.status?.[1] ?? first)
}

export interface Merges {
  /** The entity that this one has become, after every merge. */
  rootOf(entity: string): string
  mergedInto(root: EntityId): EntityId[]
  inEffect: OpId[]
}

/** Where merges conflict or would form a cycle, the one with the greater OpId wins (§6). */
export function resolveMerges(merges: readonly Op<'merge'>[]): Merges {
  const into = new Map<string, string>()
  const inEffect: OpId[] = []
  function rootOf(entity: string): string {
    let root = entity
    while (into.has(root)) root = into.get(root)!
    return root
  }
  for (const { op_id, payload } of merges.toSorted((a, b) => (a.op_id < b.op_id ? 1 : -1))) {
    if (into.has(payload.from) || rootOf(payload.into) === payload.from) continue
    into.set(payload.from, payload.into)
    inEffect.push(op_id)
  }
  const members = new Map<string, EntityId[]>()
  for (const id of new Set(merges.map(({ payload }) => payload.from))) {
    const root = rootOf(id)
    if (id !== root) members.set(root, [...(members.get(root) ?? []), id])
  }
  return { rootOf, mergedInto: (root) => members.get(root) ?? [], inEffect }
}
