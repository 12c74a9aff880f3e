import { type Bytes, equal, fromHex, toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { checkSignatures, decodeDelta } from '../protocol/delta.ts'
import { provedValues } from '../protocol/multiproof.ts'
import { refuse } from '../protocol/rules.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { signalKey } from '../protocol/transition.ts'
import { shown } from '../runtime/printable.ts'
import { recordsOf } from './records.ts'

const FORMAT = 'joindag-proof'
const VERSION = 1

/** Every saved proof starts so, whatever its `kind`. */
export const PROOF_HEADER = { format: FORMAT, version: VERSION } as const

interface Envelope {
  format: typeof FORMAT
  version: typeof VERSION
  /** The state that the proof leads to. These two are hints for finding a root to trust, and prove nothing. */
  epoch: number | null
  root: string
  proof: string
  /** On a network with notaries: their handovers, oldest first, and then the certificate of a root. */
  certificates?: string[]
  /** In a receipt whose certificate is of a later epoch, the proof under that epoch's root. */
  certifiedProof?: string
}

/** Plain JSON that can be checked offline. A receipt is a delta with the proof that its SIG key is present. */
export type PortableProof =
  | (Envelope & { kind: 'value'; key: string; value: string | null })
  | (Envelope & { kind: 'receipt'; delta: string })

export type CheckedProof =
  | { kind: 'value'; key: Bytes; value: Bytes | null; records: Fields[] }
  | {
      kind: 'receipt'
      deltaId: Bytes
      includedIn: number
      publicKey: Bytes
      ops: { key: Bytes; tag: string; fields: Fields }[]
    }

interface Proved {
  epoch: number | null
  root: Bytes
  proof: Bytes
}

function envelope({ epoch, root, proof }: Proved): Envelope {
  return { ...PROOF_HEADER, epoch, root: toHex(root), proof: toHex(proof) }
}

export function valueProof(proved: Proved, key: Bytes, value: Bytes | null): PortableProof {
  return { ...envelope(proved), kind: 'value', key: toHex(key), value: value && toHex(value) }
}

export function receiptOf(proved: Proved, delta: Bytes): PortableProof {
  return { ...envelope(proved), kind: 'receipt', delta: toHex(delta) }
}

export function carriedForward(receipt: PortableProof, certificates: string[], proof: Bytes): PortableProof {
  return { ...receipt, certificates, certifiedProof: toHex(proof) }
}

/** Two signed notes by one notary, which it should never both have signed. */
export const doubleVoteProof = (votes: string[]): object => ({ ...PROOF_HEADER, kind: 'double-vote', votes })

/** The fields of a saved proof of any kind, unless it is not one, or of a later version. */
export function checkHeader(portable: unknown): Record<string, unknown> {
  const file: Record<string, unknown> = { ...(portable as object) }
  if (file.format !== FORMAT)
    throw new Refusal(
      'BAD_PROOF_FILE',
      'this is not a joindag proof; "get --proof" and "put --receipt" save one',
    )
  if (typeof file.version === 'number' && file.version > VERSION)
    throw new Refusal('PROOF_TOO_NEW', 'this proof is of a later version; upgrade joindag')
  return file
}

/** What a portable proof shows under a root that the caller trusts. Whatever is wrong with it, this throws a refusal. */
export function checkProof(portable: unknown, trustedRoot: Bytes): CheckedProof {
  const file = checkHeader(portable)
  const bytesOf = (name: string, length?: number): Bytes => {
    const text = file[name]
    if (typeof text !== 'string') throw new Refusal('BAD_PROOF_FILE', `the proof has no "${name}"`)
    return fromHex(text, `the proof's "${name}"`, length)
  }
  if (file.version !== VERSION || (file.kind !== 'value' && file.kind !== 'receipt')) {
    throw new Refusal(
      'BAD_PROOF_FILE',
      `the proof's "version" must be ${VERSION}, and its "kind" value or receipt`,
    )
  }
  if (!equal(bytesOf('root', 32), trustedRoot)) {
    const problem = `the proof is for the root of epoch ${shown(file.epoch)}, ${toHex(bytesOf('root'))}, and not the trusted one`
    throw new Refusal('ROOT_DIFFERS', `${problem}; get that epoch's anchor from a source that you trust`)
  }

  if (file.kind === 'value') {
    const key = bytesOf('key', 32)
    const [value = null] = provedValues(bytesOf('proof'), trustedRoot, [key])
    const claimed = file.value === null ? null : bytesOf('value')
    if (!(value && claimed ? equal(value, claimed) : value === claimed)) {
      throw new Refusal('FALSE_ANSWER', 'the value in the file is not the one that its proof shows')
    }
    return { kind: 'value', key, value, records: recordsOf(key, value) }
  }
  const delta = decodeDelta(bytesOf('delta'))
  if (!checkSignatures([delta])[0]) throw refuse('BAD_SIGNATURE')
  if (!provedValues(bytesOf('proof'), trustedRoot, [signalKey(delta.epoch, delta.id)])[0]) {
    throw new Refusal('NOT_INCLUDED', 'the proof shows that the delta was not included')
  }
  const ops = delta.ops.map(({ key, tag, fields }) => ({ key, tag: tag.name, fields }))
  return { kind: 'receipt', deltaId: delta.id, includedIn: delta.epoch, publicKey: delta.publicKey, ops }
}
