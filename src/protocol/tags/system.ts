// The tags that only a checkpoint writes: §18, with the stored forms of J7.
import { type Bytes, compare } from '../../core/bytes.ts'
import { MAX_INDEX } from '../constants.ts'
import { b32, i64, tie32, u16, u32 } from './fields.ts'
import type { Tag } from './tag.ts'
import { byWeight } from './user.ts'
import { descending, maxBy, topKSet } from './value-model.ts'

export interface Signal {
  b: bigint
  tie: Bytes
}

export type IndexTag = Tag<{ epoch: number }, { id: Bytes; weight: number; tie: Bytes }>

const bySignal = (x: Signal, y: Signal): number => descending(x.b, y.b) || compare(x.tie, y.tie)

const voteIndex: IndexTag['value'] = topKSet(MAX_INDEX, {
  record: { id: b32, weight: u16, tie: tie32 },
  maxBytes: 1218,
  order: (a, b) => byWeight(a, b),
})

export const SIG: Tag<{ epoch: number; vertex: Bytes }, Signal> = {
  id: 0xe0,
  name: 'sig',
  summary: 'the surplus of one included delta, at its vertex',
  address: { epoch: u32, vertex: b32 },
  value: maxBy({ record: { b: i64, tie: tie32 }, maxBytes: 12, order: bySignal }),
}

export const CMDIDX: IndexTag = {
  id: 0xe1,
  name: 'cmdidx',
  summary: 'the 32 commands with most votes, as of an epoch',
  address: { epoch: u32 },
  value: voteIndex,
}

export const SCHEMAIDX: IndexTag = {
  id: 0xe2,
  name: 'schemaidx',
  summary: 'the 32 schemas with most votes, as of an epoch',
  address: { epoch: u32 },
  value: voteIndex,
}

export const SIGIDX: Tag<{ epoch: number }, Signal & { v: Bytes }> = {
  id: 0xe3,
  name: 'sigidx',
  summary: "an epoch's 32 strongest signals",
  address: { epoch: u32 },
  value: topKSet(MAX_INDEX, {
    record: { v: b32, b: i64, tie: tie32 },
    maxBytes: 1410,
    order: (x, y) => bySignal(x, y),
  }),
}
