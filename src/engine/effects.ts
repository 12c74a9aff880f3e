// What the engine asks of its host. With events.ts, this is its whole contact with the world.
import type { Bytes } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import type { Leaf } from '../core/sparse-tree/scheme.ts'
import type { Declined } from '../protocol/admission.ts'
import type { ChainEntry, Passing } from '../protocol/chain-view.ts'
import type { Chunk } from '../protocol/chunk.ts'
import type { Delta } from '../protocol/delta.ts'
import type { Anchor, OpenEpoch } from '../protocol/epoch.ts'
import type { Request, RequestFailure, Response, Topic } from '../protocol/exchanges.ts'
import type { NotaryRecord } from '../protocol/notaries/record.ts'
import type { Certificate, SignedVote } from '../protocol/notaries/vote.ts'
import type { RawOp } from '../protocol/op.ts'
import type { EpochBytes, ProvedEpoch } from '../protocol/proved-epoch.ts'
import type { Score } from '../protocol/score.ts'
import type { Bid } from '../protocol/ticket.ts'
import type { Write } from '../protocol/write.ts'

export type PeerId = string

/** The host's own number for a message, under which it gets the verdict. */
export type Ref = number

export type Verdict = { verdict: 'accept' | 'duplicate' } | Declined

/** A refusal as plain data. */
export interface Invalid {
  invalid: { code: string; message: string }
}

export function asInvalid(error: unknown): Invalid {
  if (!(error instanceof Refusal)) throw error
  return { invalid: { code: error.code, message: error.message } }
}

/** Work that takes time. The host answers every call exactly once, with a `done` event. */
export interface Calls {
  request: { args: { peer: PeerId; request: Request }; result: Response | RequestFailure }
  verify: {
    args: { open: OpenEpoch; epoch: EpochBytes; deltasAreSigned: boolean }
    result: ProvedEpoch | Invalid
  }
  /** Null if the parent is no longer held. */
  build: { args: { open: OpenEpoch; bids: Bid[] }; result: ProvedEpoch | null }
  /** Up to `count` consecutive epochs with no delta. None if the parent is no longer held. */
  fill: { args: { open: OpenEpoch; count: number }; result: ProvedEpoch[] }
  commit: { args: { epochs: ProvedEpoch[]; passings: Passing[] }; result: unknown }
  rewind: { args: { fromEpoch: number }; result: unknown }
  replace: { args: { epoch: ProvedEpoch }; result: unknown }
  restart: { args: { anchor: Anchor }; result: unknown }
  prune: { args: { keepFrom: number }; result: unknown }
  verifyChunk: { args: { chunk: Bytes; root: Bytes; after: Bytes }; result: Chunk | Invalid }
  addToSnapshot: { args: { root: Bytes; leaves: Leaf[] }; result: unknown }
  finishSnapshot: { args: { base: ProvedEpoch }; result: unknown }
  /** Mines and signs with the node's key. The delta is null if the tries ran out or the call was cancelled. */
  mine: {
    args: { open: OpenEpoch; ops: RawOp[]; parents: Bytes[]; bits: number; maxTries: number }
    result: { delta: Delta | null; tries: number }
  }
  saveWrite: { args: { write: Write }; result: unknown }
  forgetWrite: { args: { id: string }; result: unknown }
  /** They are ascending. The host stores these, and the notary's records, in the order of the calls. */
  saveCertificates: { args: { certificates: Certificate[] }; result: unknown }
  saveNotary: { args: { record: NotaryRecord }; result: unknown }
}

export type CallName = keyof Calls
export type Call = { [Name in CallName]: { name: Name; args: Calls[Name]['args'] } }[CallName]

/** A chain that would win, were the epochs that it undoes not final. */
export interface Rival {
  forkEpoch: number
  /** The rival's transcript at `forkEpoch`, which names it. */
  transcript: Bytes
  seenMs: number
}

/** What happened, for logs, metrics and event streams. The host need not act on one. */
export type Notice =
  /** The chain now ends with `epochs`, in place of `undone` epochs that it held before. */
  | { kind: 'advanced'; head: ChainEntry; epochs: ProvedEpoch[]; undone: number }
  /** Epochs that were taken under a fast clock have been undone, and none has taken their place. */
  | { kind: 'rewound'; fromEpoch: number; undone: number }
  /** The node now goes by its wall clock, which has jumped. */
  | { kind: 'clock-set'; byMs: number }
  | { kind: 'replaced'; entry: ChainEntry }
  /** `unverified`: it did not even claim to be the best. */
  | {
      kind: 'candidate'
      epoch: number
      builder: Bytes
      score: Score
      outcome: 'best' | 'worse' | 'unverified'
    }
  | { kind: 'buffered'; bid: Bid }
  | { kind: 'syncing'; peer: PeerId; epoch: number; target: number }
  | { kind: 'snapshot'; peer: PeerId; after: Bytes; keys: number }
  | { kind: 'history-gone'; peer: PeerId; oldest: number }
  | { kind: 'banned'; peer: PeerId; reason: string; forMs: number }
  | { kind: 'final-rival'; rival: Rival }
  | { kind: 'clock-skew'; offsetMs: number }
  /** A light client is about to answer a read: whose chains it weighed, whose it gave up on, and whose lost. */
  | { kind: 'heard'; heard: PeerId[]; unheard: PeerId[]; onOtherChains: PeerId[] }
  /** Every peer of a light client has had its say on the epochs up to this one. */
  | { kind: 'confirmed'; epoch: number }
  | { kind: 'write-dropped'; id: string; reason: string }
  /** Our chain is final up to this certificate's anchor. */
  | { kind: 'certified'; certificate: Certificate }
  /** Certificates have stopped coming, or have begun again. */
  | { kind: 'finality'; isStalled: boolean }
  /** A notary has signed both of these. */
  | { kind: 'double-vote'; key: string; votes: [SignedVote, SignedVote] }
  /** A quorum has certified an anchor that is not on the chain which an earlier certificate fixed. */
  | { kind: 'broken-quorum'; certificate: Certificate }
  /** This notary may have signed votes of which it has no record, and so signs none for now. */
  | { kind: 'abstaining' }
  /** This node's key has left the notaries, or never was among them, so no peer would take its checkpoints. */
  | { kind: 'not-followed' }

export type Effect =
  | ({ kind: 'call'; id: number } & Call)
  /** Asks the host to answer a `mine` call now. */
  | { kind: 'cancel'; id: number }
  /** An accepted gossip message is relayed. */
  | { kind: 'verdict'; ref: Ref; verdict: Verdict }
  | { kind: 'publish'; topic: Topic; bytes: Bytes }
  | { kind: 'ban'; peer: PeerId; reason: string; forMs: number }
  | { kind: 'notice'; notice: Notice }
