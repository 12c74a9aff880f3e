export const INVARIANTS = {
  agreement: 'honest peers agree once the network is quiet',
  split: 'no split needs an operator',
  finality: 'only a final epoch keeps a peer from a better chain',
  certificates: 'no two certificates conflict, and no peer undoes a certified epoch',
  votes: 'a notary stores each vote before it sends it, and never signs against itself',
  resumption: 'the notaries certify again once the network is quiet',
  progress: 'writes land while the faults are ones that the network survives',
  light: 'a light client with an honest peer gives true values, in time',
  chain: 'every held chain verifies',
  bounds: 'bounds hold',
  writes: 'no outbox write is lost or doubled',
  engine: 'the engine does not fail',
} as const

/** A broken invariant. It ends the run. */
export class Violation extends Error {
  readonly invariant: keyof typeof INVARIANTS

  constructor(invariant: keyof typeof INVARIANTS, message: string) {
    super(message)
    this.invariant = invariant
  }
}
