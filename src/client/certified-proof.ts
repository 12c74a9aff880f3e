// Proofs that stand alone (J12). With the certificate of its root, a proof needs only the network file to be checked.
import { toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import type { Anchor } from '../protocol/epoch.ts'
import type { Notaries } from '../protocol/notaries/set.ts'
import { Succession } from '../protocol/notaries/succession.ts'
import {
  areInConflict,
  type Certificate,
  checkVoteSignatures,
  readVote,
  type SignedVote,
} from '../protocol/notaries/vote.ts'
import { type CheckedProof, checkHeader, checkProof, type PortableProof } from './portable-proof.ts'

/** What a network file says of its notaries. */
export interface NotarisedNetwork {
  name: string
  notaries?: Notaries
}

function notesIn(given: unknown, field: string): SignedVote[] {
  if (!Array.isArray(given) || given.length === 0 || given.some((note) => typeof note !== 'string'))
    throw new Refusal('BAD_PROOF_FILE', `the proof's "${field}" must be a list of signed notes`)
  return given.map(readVote)
}

function successionOf({ name, notaries }: NotarisedNetwork): Succession {
  if (!notaries) {
    const problem = `the network "${name}" names no notaries, so nothing certifies its roots`
    throw new Refusal('NO_NOTARIES', `${problem}; give a root that you trust, with --root or --anchor`)
  }
  if (!Array.isArray(notaries.keys) || !Number.isInteger(notaries.from)) {
    const cure = 'take them from the "notaries" and "notariesFrom" of the network file'
    throw new Refusal('USAGE', `the network's notaries must be { keys, from }; ${cure}`)
  }
  return new Succession(name, notaries)
}

/** The last note, verified. Those before it are the handovers since the network file's notaries. */
export function certificateIn(votes: SignedVote[], succession: Succession): Certificate {
  // A later network file names a later set, and has no use for the handovers that led to it.
  for (const vote of votes.slice(0, -1))
    if (vote.from >= succession.first.from) succession.follow(succession.verify(vote))
  return succession.verify(votes.at(-1)!)
}

/** What a portable proof shows under the root that its own certificate names. It needs no peer and no clock. */
export function checkCertified(
  portable: unknown,
  network: NotarisedNetwork,
): CheckedProof & { anchor: Anchor } {
  const file = checkHeader(portable) as Partial<PortableProof>
  const succession = successionOf(network)
  if ('anchor' in file && file.certificates === undefined) {
    const cure = 'check its "anchor.receipt" here, and then the whole under that receipt\'s root'
    throw new Refusal('NOT_CERTIFIED', `a log's proof has no certificate of its own; ${cure}`)
  }
  if (file.certificates === undefined) {
    const cure = 'check it with --anchor, or save it again at an epoch that has one'
    throw new Refusal('NOT_CERTIFIED', `the proof carries no certificate; ${cure}`)
  }
  const { anchor } = certificateIn(notesIn(file.certificates, 'certificates'), succession).decision
  const isCarriedForward = file.kind === 'receipt' && file.certifiedProof !== undefined
  const underAnchor = isCarriedForward
    ? { ...file, epoch: anchor.epoch, root: toHex(anchor.root), proof: file.certifiedProof }
    : file
  if (typeof underAnchor.epoch === 'string')
    throw new Refusal('BAD_PROOF_FILE', `the proof's "epoch" must be a number, with no quotes`)
  if (underAnchor.epoch !== anchor.epoch)
    throw new Refusal(
      'ROOT_DIFFERS',
      `the proof's certificate is of epoch ${anchor.epoch}, and the proof is not`,
    )
  return { ...checkProof(underAnchor, anchor.root), anchor }
}

/** Checks that one key signed two votes which no honest notary would both sign. It needs no root. */
export function checkDoubleVote(portable: unknown): {
  key: string
  network: string
  height: number
  round: number
} {
  const [first, second] = notesIn(checkHeader(portable).votes, 'votes')
  const key = [...first!.signatures.keys()].find((signer) => second?.signatures.has(signer))
  if (!key || !areInConflict(first!, second!))
    throw new Refusal('BAD_PROOF', 'the proof does not show one notary signing two votes that conflict')
  for (const vote of [first!, second!]) checkVoteSignatures(vote)
  return { key, network: first!.network, height: first!.height, round: first!.round }
}
