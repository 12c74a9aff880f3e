// `joindag/evidence`: a personal evidence mesh, for applications and models that derive claims of their own.
export { Refusal } from '../core/refusal.ts'
export type { Ingested } from '../evidence/ingest/ingest.ts'
export { type Draft, Mesh } from '../evidence/mesh.ts'
export type { Invitation, Narrowing } from '../evidence/pairing.ts'
export type {
  ActionId,
  ClaimId,
  EntityId,
  EpisodeId,
  EvidenceId,
  NodeId,
  OpId,
} from '../evidence/rules/ids.ts'
export { listenForSync } from '../evidence/sync/peers.ts'
export type { Synced } from '../evidence/sync/session.ts'
export type { Described, Entity } from '../evidence/views/detail.ts'
export type { Graph } from '../evidence/views/graph.ts'
export type { Context } from '../evidence/views/inference.ts'
export type { Salient } from '../evidence/views/salience.ts'
