// `joindag/evidence`: a personal evidence mesh, for applications and models that derive claims of their own.
export { Refusal } from '../core/refusal.ts'
export type { Ingested } from '../logs/evidence/ingest/ingest.ts'
export { type Draft, Mesh } from '../logs/evidence/mesh.ts'
export type { Invitation, Narrowing } from '../logs/evidence/pairing.ts'
export type {
  ActionId,
  ClaimId,
  EntityId,
  EpisodeId,
  EvidenceId,
  NodeId,
  OpId,
} from '../logs/evidence/rules/ids.ts'
export { listenForSync } from '../logs/evidence/sync/peers.ts'
export type { Synced } from '../logs/evidence/sync/session.ts'
export type { Described, Entity } from '../logs/evidence/views/detail.ts'
export type { Graph } from '../logs/evidence/views/graph.ts'
export type { Context } from '../logs/evidence/views/inference.ts'
export type { Salient } from '../logs/evidence/views/salience.ts'
