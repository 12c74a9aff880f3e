/** What kind of store this is, and the newest layout of it that this build reads and writes. */
export interface Format {
  kind: string
  version: number
  /** The size of LevelDB's files. Few may be open, so a store that is read all over wants large ones. */
  fileBytes?: number
}

const MB = 2 ** 20

/** A node's stores, by their folders in its data directory. A new version needs a migration, and a new frozen sample. */
export const NODE_STORES = {
  chain: { kind: 'joindag-chain', version: 1 },
  enclaves: { kind: 'joindag-enclaves', version: 1, fileBytes: 16 * MB },
  attestations: { kind: 'joindag-attestations', version: 1, fileBytes: 32 * MB },
  anchors: { kind: 'joindag-anchors', version: 1 },
} satisfies Record<string, Format>
export type NodeStore = keyof typeof NODE_STORES

export const MESH_STORES = {
  log: { kind: 'joindag-evidence-log', version: 1, fileBytes: 16 * MB },
  projections: { kind: 'joindag-evidence-projections', version: 1, fileBytes: 16 * MB },
} satisfies Record<string, Format>
