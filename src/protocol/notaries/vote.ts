// Ruling J12: what notaries sign. A vote is a signed note, and a note can carry many signatures. So one form
// serves for a single vote, for a quorum's prevotes, and for a quorum's precommits, which are the certificate.
import { type Bytes, fromHex, isStrictlyAscending, toHex, utf8 } from '../../core/bytes.ts'
import type { Signer } from '../../core/crypto/backend.ts'
import { signatures } from '../../core/crypto/select.ts'
import { formatNote, type NoteSigner, parseNote, signatureIn } from '../../core/note.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { type Anchor, formatAnchor, parseAnchor } from '../epoch.ts'
import { refuse } from '../rules.ts'
import { MAX_NOTARIES, type NotarySet } from './set.ts'

/** Room for a handover between two of the largest sets. */
export const MAX_NOTE_LENGTH = 8192

/** In the order in which a notary signs them. */
export const PHASES = ['proposal', 'prevote', 'precommit'] as const
export type Phase = (typeof PHASES)[number]

/** What the notaries agree on: the paper's "value". */
export interface Decision {
  anchor: Anchor
  /** In a handover, the keys that serve from the epoch after the anchor's. They are ascending. */
  next: readonly string[] | null
}

/** What a notary says in a round. The decision is null in a vote for nil. */
export interface Ballot {
  round: number
  phase: Phase
  decision: Decision | null
  /** In a proposal that repeats an earlier one, the round in which a quorum prevoted for that. */
  validRound?: number
}

export interface Vote extends Ballot {
  network: string
  setHash: string
  from: number
  /** How many certificates this set has made before. */
  height: number
}

export interface SignedVote extends Vote {
  text: string
  /** By each signer's key in hex. */
  signatures: ReadonlyMap<string, Bytes>
}

/** A quorum's signatures for one decision. */
export interface Quorum extends SignedVote {
  decision: Decision
}

/** A quorum of precommits. */
export type Certificate = Quorum

export const spell = (decision: Decision | null): string =>
  decision ? `${formatAnchor(decision.anchor)} ${decision.next}` : 'nil'

function textOf({ network, setHash, from, height, round, phase, decision, validRound }: Vote): string {
  const lines = [
    `joindag-${phase === 'precommit' && decision ? 'certificate' : phase}/1`,
    network,
    decision ? formatAnchor(decision.anchor) : 'nil',
    `set ${setHash} from ${from}`,
    `height ${height}`,
    `round ${round}`,
    ...(validRound === undefined ? [] : [`valid-round ${validRound}`]),
    ...(decision?.next ? [`next ${decision.next.join(' ')}`] : []),
  ]
  return `${lines.join('\n')}\n`
}

const NUMBER = String.raw`(\d{1,10})`
const TEXT = new RegExp(
  String.raw`^joindag-(proposal|prevote|precommit|certificate)/1\n([\w.-]{1,64})\n(\S{3,160})\n` +
    String.raw`set ([0-9a-f]{64}) from ${NUMBER}\nheight ${NUMBER}\nround ${NUMBER}\n` +
    String.raw`(?:valid-round ${NUMBER}\n)?(?:next((?: [0-9a-f]{64}){1,${MAX_NOTARIES}})\n)?$`,
)

function parseText(text: string): Vote | null {
  const [, kind, network, line, setHash, from, height, round, validRound, keys] = TEXT.exec(text) ?? []
  const anchor = line === undefined || line === 'nil' ? null : attempt(() => parseAnchor(line))
  const next = keys?.trim().split(' ') ?? null
  if (!kind || anchor instanceof Refusal || !isStrictlyAscending(next?.map((key) => fromHex(key)) ?? []))
    return null
  const phase = kind === 'certificate' ? 'precommit' : (kind as Phase)
  if (phase === 'proposal' ? !anchor || Number(validRound) >= Number(round) : validRound) return null
  return {
    network: network!,
    setHash: setHash!,
    from: Number(from),
    height: Number(height),
    round: Number(round),
    phase,
    decision: anchor && { anchor, next },
    ...(validRound && { validRound: Number(validRound) }),
  }
}

const signerOf = (key: string): NoteSigner => ({ name: key, publicKey: fromHex(key) })

/** A note as a vote, in its one spelling. No signature is checked, and one by a key of another kind is left out. */
export function readVote(note: string): SignedVote {
  const parsed = note.length <= MAX_NOTE_LENGTH ? parseNote(note) : null
  const vote = parsed && parseText(parsed.text)
  if (!vote || textOf(vote) !== parsed.text) throw refuse('VOTE_MALFORMED')
  const signed = parsed.lines.flatMap((line) => {
    const signature = /^[0-9a-f]{64}$/.test(line.name) && signatureIn(line, signerOf(line.name))
    return signature ? [[line.name, signature] as const] : []
  })
  return { ...vote, text: parsed.text, signatures: new Map(signed) }
}

export function noteOf({ text, signatures: signed }: SignedVote): string {
  const keys = [...signed.keys()].sort()
  return formatNote(
    text,
    keys.map((key) => ({ ...signerOf(key), signature: signed.get(key)! })),
  )
}

export function signVote(vote: Vote, signer: Signer): SignedVote {
  const text = textOf(vote)
  return { ...vote, text, signatures: new Map([[toHex(signer.publicKey), signer.sign(utf8(text))]]) }
}

export function isSignedBy(text: string, key: string, signature: Bytes): boolean {
  return signatures.current.verify([{ publicKey: fromHex(key), message: utf8(text), signature }])[0]!
}

/** The same vote with only the signatures of these keys. */
export function signedOnlyBy(vote: SignedVote, isKept: (key: string) => boolean): SignedVote {
  return { ...vote, signatures: new Map([...vote.signatures].filter(([key]) => isKept(key))) }
}

/** The vote with only the signatures that this set may give it. They are not checked. */
export function signedIn(set: NotarySet, vote: SignedVote): SignedVote {
  const proposer = set.proposer(vote.height, vote.round)
  return signedOnlyBy(vote, (key) => (vote.phase === 'proposal' ? key === proposer : set.has(key)))
}

export function checkVoteSignatures(vote: SignedVote, check = isSignedBy): void {
  for (const [key, signature] of vote.signatures)
    if (!check(vote.text, key, signature)) throw refuse('BAD_VOTE_SIGNATURE', key)
}

export const isQuorum = (set: NotarySet, vote: SignedVote): vote is Quorum =>
  vote.decision !== null && vote.signatures.size >= set.quorum

/** Orders votes as one notary signs them. An honest one signs at most once at each place. */
export function comparePlaces(a: Vote, b: Vote): number {
  return (
    a.from - b.from ||
    a.height - b.height ||
    a.round - b.round ||
    PHASES.indexOf(a.phase) - PHASES.indexOf(b.phase)
  )
}

export const isOfOneSet = (a: Vote, b: Vote): boolean =>
  a.network === b.network && a.setHash === b.setHash && a.from === b.from

/** Whether a notary that signed both has signed against itself. */
export function areInConflict(a: SignedVote, b: SignedVote): boolean {
  return isOfOneSet(a, b) && comparePlaces(a, b) === 0 && a.text !== b.text
}
