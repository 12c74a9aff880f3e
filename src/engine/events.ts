// What a host tells the engine. effects.ts has what the engine asks in return.
import type { Bytes } from '../core/bytes.ts'
import type { Category } from '../protocol/constants.ts'
import type { Holding } from '../protocol/exchanges.ts'
import type { Write } from '../protocol/write.ts'
import type { PeerId, Ref } from './effects.ts'
import type { Task } from './tasks.ts'

export type Event =
  | { kind: 'tick' }
  | { kind: 'peer-up'; peer: PeerId }
  | { kind: 'peer-down'; peer: PeerId }
  /** How many peers the operator has named, now that more is known of where their addresses lead. */
  | { kind: 'configured'; peers: number }
  /** A peer said what it holds when it asked for our status. */
  | { kind: 'holding'; peer: PeerId; holding: Holding }
  /** `topic` is absent for a delta that a client submits, and `from` too if it came over HTTP. */
  | { kind: 'delta'; ref: Ref; bytes: Bytes; from?: PeerId; topic?: Category }
  | { kind: 'checkpoint' | 'vote'; ref: Ref; bytes: Bytes; from: PeerId }
  | { kind: 'write'; ref: Ref; write: Write }
  /** Its user gives up on a write in the outbox. */
  | { kind: 'cancel-write'; ref: Ref; id: string }
  /** The operator's command to follow the reported rival with this transcript, whatever is final. */
  | { kind: 'switch'; transcript: Bytes }
  /** The operator's wish that these keys be the next notaries, or with null, that the set stay as it is. */
  | { kind: 'hand-over'; ref: Ref; keys: readonly string[] | null }
  /** The operator's word that this notary may sign again, though it may have lost some of its votes. */
  | { kind: 'resume-voting'; ref: Ref }
  /** Runs one of the engine's own procedures for its host, such as a light client's read. */
  | { kind: 'task'; task: Task }
  | { kind: 'done'; id: number; result: unknown }
