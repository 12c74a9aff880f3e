// Every kind of proof that a command can save, checked and described.

import { checkDoubleVote } from '../client/certified-proof.ts'
import { checkProof } from '../client/portable-proof.ts'
import { type Bytes, fromHex, toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import type { Anchored } from '../logs/anchoring/client/receipt.ts'
import { isTlogProof, rootedPart } from './proof-file.ts'
import { describeFields, describeRecords } from './records.ts'

export interface CheckedFile {
  result: object
  lines: string[]
  /** The delta that its receipt shows, if it has one. */
  included?: Anchored
}

/** The root that a proof file claims for itself. Anyone could have written it, so it is not to be trusted. */
export function claimedRoot(saved: unknown): Bytes {
  const { root } = rootedPart(saved)
  return fromHex(typeof root === 'string' ? root : '', "the proof's root", 32)
}

export function describeDoubleVote({
  key,
  network,
  height,
  round,
}: ReturnType<typeof checkDoubleVote>): string[] {
  return [
    `The key ${key}`,
    `signed two votes that conflict on the network "${network}", at height ${height} in round ${round}.`,
  ]
}

/** `trustedRoot` is called only by the kinds that need one. */
export async function checkSaved(saved: unknown, trustedRoot: () => Bytes): Promise<CheckedFile> {
  if (isTlogProof(saved))
    throw new Refusal(
      'USAGE',
      'a tlog-proof has no root of the network; check it with "joindag proof check --policy"',
    )
  const { kind } = { ...(saved as object) } as { kind?: unknown }
  if (kind === 'double-vote') {
    const liar = checkDoubleVote(saved)
    return { result: { kind, ...liar }, lines: describeDoubleVote(liar) }
  }
  if (kind === 'event' || kind === 'equivocation') {
    const { checkAnchoredProof, checkEquivocation } = await import('../logs/enclave/client/anchored-proof.ts')
    if (kind === 'equivocation') {
      const liar = checkEquivocation(saved)
      const lines = [`Sequencer ${liar.sequencer}`, `signed two histories of enclave ${liar.enclave}.`]
      return { result: { kind, ...liar }, lines }
    }
    const { event, sequencer, ...included } = checkAnchoredProof(saved, trustedRoot())
    const lines = [
      `Event ${event.seq} of enclave ${event.enclave}`,
      `is a ${event.type} by ${event.from}: ${event.content === undefined ? '(erased)' : JSON.stringify(event.content)}`,
      `Sequencer ${sequencer} had it in its log by epoch ${included.epoch}.`,
    ]
    return { result: { kind, event, sequencer, includedIn: included.epoch }, lines, included }
  }
  if (kind === 'attestation') {
    const [{ checkBundle }, { describeAttested }] = await Promise.all([
      import('../logs/attest/client/bundle.ts'),
      import('./attest/access.ts'),
    ])
    const attested = checkBundle(saved, { networkRoot: trustedRoot() })
    return { result: { kind, ...attested }, lines: describeAttested(attested), included: attested.anchored! }
  }
  if (kind === 'evidence') {
    const { checkFrontierProof, readFrontierProof } = await import('../logs/evidence/anchor.ts')
    const proof = readFrontierProof(saved)
    const included = checkFrontierProof(proof, trustedRoot())
    const lines = [`A log of ops with the digest ${proof.digest} existed by epoch ${included.epoch}.`]
    const { frontier, digest } = proof
    return { result: { kind, frontier, digest, includedIn: included.epoch }, lines, included }
  }
  const checked = checkProof(saved, trustedRoot())
  if (checked.kind === 'value')
    return { result: checked, lines: describeRecords(checked.key, checked.records) }
  const { deltaId, includedIn, publicKey, ops } = checked
  const lines = [
    `Epoch ${includedIn} included delta ${toHex(deltaId)},`,
    `signed by ${toHex(publicKey)}.`,
    ...ops.flatMap(({ key, tag, fields }) => [`${tag} ${toHex(key)}:`, ...describeFields(key, fields, '')]),
  ]
  return { result: checked, lines, included: { epoch: includedIn, deltaId } }
}
