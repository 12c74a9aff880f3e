// The tags that deltas may write: Appendix A, with the stored forms of J5 and J7.
import { type Bytes, compare } from '../../core/bytes.ts'
import { H, sha256 } from '../../core/hash.ts'
import { DATA, GOV, RANK } from '../constants.ts'
import { b32, bytes, i64, tie32, u8, u32, u64, uint } from './fields.ts'
import type { UserTag } from './tag.ts'
import { ascending, descending, maxBy, topKMap, topKSet } from './value-model.ts'

/** Infers a tag's types from its layouts. */
function tag<Address, Body, R>(spec: UserTag<Address, Body, R>): UserTag<Address, Body, R> {
  return spec
}

interface Weighted {
  weight: number
  tie: Bytes
}

interface Item {
  item: Bytes
  src: Bytes
}

export const byWeight = (a: Weighted, b: Weighted): number => b.weight - a.weight || compare(a.tie, b.tie)
const byItem = (a: Item, b: Item): number => compare(sha256(a.item), sha256(b.item)) || compare(a.src, b.src)

/** KEEP and the votes store a weight alone, so the tie in their order key never shows. */
const highestWeight = maxBy({ record: { weight: u8 }, maxBytes: 1, order: (a, b) => b.weight - a.weight })

export const OBJ = tag({
  id: 0x01,
  name: 'obj',
  summary: "an object's blob hash; the smallest hash wins",
  category: DATA,
  address: { objId: b32 },
  body: { blobHash: b32 },
  value: maxBy({ record: { blobHash: b32 }, maxBytes: 32, order: (a, b) => compare(a.blobHash, b.blobHash) }),
  lift: ({ blobHash }) => ({ blobHash }),
})

export const LOG = tag({
  id: 0x02,
  name: 'log',
  summary: "a topic's items; the 64 with most work stay",
  category: DATA,
  address: { scope: b32, topic: b32 },
  body: { ord: u64, item: bytes(64) },
  value: topKSet(64, {
    record: { ord: u64, item: bytes(64), weight: u8, tie: tie32, src: b32 },
    maxBytes: 8192,
    order: (a, b) => byWeight(a, b) || ascending(a.ord, b.ord) || byItem(a, b),
  }),
  lift: ({ ord, item }, { weight, tie, deltaId }) => ({ ord, item, weight, tie, src: deltaId }),
})

export const TOP = tag({
  id: 0x03,
  name: 'top',
  summary: "a metric's scored items; the 32 with most work stay",
  category: RANK,
  address: { scope: b32, metric: b32 },
  body: { score: i64, item: bytes(64) },
  value: topKSet(32, {
    record: { score: i64, item: bytes(64), weight: u8, tie: tie32, src: b32 },
    maxBytes: 8192,
    order: (a, b) => byWeight(a, b) || descending(a.score, b.score) || byItem(a, b),
  }),
  lift: ({ score, item }, { weight, tie, deltaId }) => ({ score, item, weight, tie, src: deltaId }),
})

export const KEEP = tag({
  id: 0x04,
  name: 'keep',
  summary: 'a vote to keep an object; the most work wins',
  category: GOV,
  address: { objId: b32 },
  body: {},
  value: highestWeight,
  lift: (_, { weight }) => ({ weight }),
})

export const CMD = tag({
  id: 0x05,
  name: 'cmd',
  summary: "a command's declaration; the most work wins",
  category: GOV,
  address: { cmdh: b32 },
  body: { objId: b32, schemaId: b32, costVec: bytes(64) },
  value: maxBy({
    record: { objId: b32, schemaId: b32, costVec: bytes(64), weight: u8, tie: tie32 },
    maxBytes: 135,
    order: (a, b) => byWeight(a, b),
  }),
  lift: ({ objId, schemaId, costVec }, { weight, tie }) => ({ objId, schemaId, costVec, weight, tie }),
})

export const CMDVOTE = tag({
  id: 0x06,
  name: 'cmdvote',
  summary: 'a vote for a command; the most work wins',
  category: GOV,
  address: { cmdh: b32 },
  body: {},
  value: highestWeight,
  lift: (_, { weight }) => ({ weight }),
})

export const SCHEMA = tag({
  id: 0x07,
  name: 'schema',
  summary: "a schema's declaration; the most work wins",
  category: GOV,
  address: { schemaId: b32 },
  body: { objId: b32 },
  value: maxBy({
    record: { objId: b32, weight: u8, tie: tie32 },
    maxBytes: 37,
    order: (a, b) => byWeight(a, b),
  }),
  lift: ({ objId }, { weight, tie }) => ({ objId, weight, tie }),
})

export const SCHEMAVOTE = tag({
  id: 0x08,
  name: 'schemavote',
  summary: 'a vote for a schema; the most work wins',
  category: GOV,
  address: { schemaId: b32 },
  body: {},
  value: highestWeight,
  lift: (_, { weight }) => ({ weight }),
})

export const PTR = tag({
  id: 0x09,
  name: 'ptr',
  summary: "a name's pointers, one an owner; the best 8 stay",
  category: DATA,
  address: { scope: b32, name: bytes(64) },
  body: { mode: uint(1, 1), until: u32, ref: b32, aux: bytes(64) },
  hashed: { field: 'aux', label: 'aux', as: 'auxHash' },
  value: topKMap(8, {
    record: { owner: b32, mode: u8, level: u8, until: u32, ref: b32, auxHash: b32, tie: tie32 },
    maxBytes: 8192,
    order: (a, b) => b.mode - a.mode || b.level - a.level || b.until - a.until || compare(a.tie, b.tie),
  }),
  lift: ({ mode, until, ref, aux }, { owner, weight, tie }) => ({
    owner,
    mode,
    level: weight,
    until,
    ref,
    auxHash: H('aux', aux),
    tie,
  }),
})

export const POS = tag({
  id: 0x0a,
  name: 'pos',
  summary: "an owner's own position; the most work wins",
  category: DATA,
  address: { owner: b32 },
  body: { pos: bytes(64) },
  ownerOnly: true,
  hashed: { field: 'pos', label: 'pos', as: 'posHash' },
  value: topKMap(8, {
    record: { owner: b32, level: u8, posHash: b32, tie: tie32 },
    maxBytes: 4096,
    order: (a, b) => b.level - a.level || compare(a.tie, b.tie),
  }),
  lift: ({ owner, pos }, { weight, tie }) => ({ owner, level: weight, posHash: H('pos', pos), tie }),
})

export const IDX = tag({
  id: 0x0b,
  name: 'idx',
  summary: "a vertex's endpoints, one an owner; the best 8 stay",
  category: DATA,
  address: { vertex: b32 },
  body: { owner: b32, until: u32, endpoint: bytes(128) },
  ownerOnly: true,
  hashed: { field: 'endpoint', label: 'ep', as: 'epHash' },
  value: topKMap(8, {
    record: { owner: b32, level: u8, until: u32, epHash: b32, tie: tie32 },
    maxBytes: 4096,
    order: (a, b) => b.level - a.level || b.until - a.until || compare(a.tie, b.tie),
  }),
  lift: ({ owner, until, endpoint }, { weight, tie }) => ({
    owner,
    level: weight,
    until,
    epHash: H('ep', endpoint),
    tie,
  }),
})
