import { Refusal } from '../core/refusal.ts'

/** Every way in which the protocol refuses bytes: the rule, and what is wrong. The codes are stable. */
export const RULES = {
  DELTA_TOO_LARGE: ['§9.1, J9', 'the delta is over 2,048 bytes'],
  DELTA_MALFORMED: ['§10.1 A', 'the delta does not decode'],
  TOO_MANY_PARENTS: ['§10.1 B', 'the delta has more than 8 distinct parents'],
  TAG_NOT_WRITABLE: ['§10.1 C', 'an op writes a tag that users may not write'],
  PAYLOAD_MALFORMED: ['§10.1 D', "an op's payload is invalid"],
  KEY_MISMATCH: ['§10.1 E', "an op's key is not the one that its payload derives"],
  NOT_OWNER: ['§10.1 H', "an op names an owner other than the delta's signer"],
  BAD_OP_COUNT: ['§10.1 J', 'a delta must have 1 to 8 ops'],
  DUPLICATE_KEY: ['§10.1 J', 'two ops write the same key'],
  BAD_SIGNATURE: ['§12.1 B, J8', "the delta's signature is invalid"],
  WRONG_EPOCH: ['§12.1 C', 'the delta is for another epoch'],
  INSUFFICIENT_WORK: ['§11.5', "the delta's ticket has too few leading zero bits"],
  WRONG_TOPIC: ['§11.2', "the delta came on another category's topic"],
  OTHER_FORK: ['§19.1', 'the delta was mined on another parent checkpoint'],
  OUTBID: ['§19.2', "the category's buffer is full of deltas with more work"],

  CHECKPOINT_TOO_LARGE: ['§9.2', 'the checkpoint or its proof is over its size limit'],
  CHECKPOINT_MALFORMED: ['§12.2 A', 'the checkpoint does not decode'],
  BAD_CHECKPOINT_SIGNATURE: ['§12.2 B, J8', "the checkpoint's signature is invalid"],
  WRONG_CHECKPOINT_EPOCH: ['§12.2 C', 'the checkpoint is not for the next epoch'],
  WRONG_PREV_ROOT: ['§12.2 C', "the checkpoint's prev_root is not the previous epoch's root"],
  PROOF_MALFORMED: ['§14.4, §14.6, J2', 'the proof is not in its one valid encoding'],
  WRONG_BATCH_COMMIT: ['§14.8 step 2', 'batch_commit does not match the included ids'],
  WRONG_CUT_COMMIT: ['§14.8 step 2', 'cut_commit does not match the frontier'],
  DELTA_MISSING: ['§14.8 step 3', 'an included delta is missing'],
  OVER_CAP: ['§14.8 step 4', 'a category has more deltas than its cap'],
  WRONG_META: ['§14.9', 'meta does not match the included deltas'],
  WRONG_KEY_SET: ['§14.8 step 6, J4', "the proof's keys are not those that the epoch reads and writes"],
  PROOF_MISMATCH: ['§14.5', 'the proof does not lead to the root'],
  VALUE_MALFORMED: ['J7', 'a stored value does not decode'],
  WRONG_ROOT: ['§14.8 step 11', "the checkpoint's root is not the one that its deltas produce"],
  WRONG_PROOF_KEYS: ['§17.2', 'the proof is for other keys than those asked for'],
  CHUNK_INCOMPLETE: ['§14.5', 'the chunk leaves out a key in its range'],

  VOTE_MALFORMED: ['J12', "the note is not a notary's vote or a certificate, in its one spelling"],
  BAD_VOTE_SIGNATURE: ['J12, J8', "a notary's signature is invalid"],
  OTHER_NOTARIES: [
    'J12',
    "it is signed by other notaries than this network's; check that the network file is the right one",
  ],
  NOT_CERTIFICATE: ['J12', "the note is not a quorum's precommits"],
} as const satisfies Record<string, readonly [rule: string, problem: string]>

export type RuleCode = keyof typeof RULES

export function describeRule(code: RuleCode, detail?: string): string {
  const [rule, problem] = RULES[code]
  return `${problem}${detail ? `: ${detail}` : ''} (${rule})`
}

export function refuse(code: RuleCode, detail?: string): Refusal {
  return new Refusal(code, describeRule(code, detail))
}
