// Waiting for the notaries, and putting their certificate in a proof.
import { equal, fromHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { signalKey } from '../protocol/transition.ts'
import { carriedForward, type PortableProof } from './portable-proof.ts'
import { type CallOptions, type Certified, pause, type Source } from './source.ts'

/** Waits for the first certificate that covers an epoch, by default the present head. */
export async function nextCertified(
  source: Source,
  options: CallOptions,
  given?: number,
): Promise<Certified> {
  if ((await source.finality(options)) === 'open') {
    const problem = 'no notaries serve this network now, so no epoch is certified'
    throw new Refusal('NO_NOTARIES', `${problem}; read the head`)
  }
  const epoch = given ?? Math.max(0, (await source.position(options)).open.epoch - 1)
  for (;;) {
    const certified = await source.certified(epoch, options)
    if (certified) return certified
    const { epochMs, finality } = await source.position(options)
    if (finality === 'stalled') {
      const cure = 'too few notaries are voting, and "joindag status" shows which'
      throw new Refusal('NOT_FINAL', `no certificate covers epoch ${epoch}; ${cure}`)
    }
    await pause(epochMs, options.signal)
  }
}

const namesRootOf = ({ epoch, root }: Certified, proof: PortableProof): boolean =>
  epoch === proof.epoch && equal(root, fromHex(proof.root))

/**
 * The proof with its certificate, or as it is if there is none yet. A value needs the certificate of its own epoch.
 * A receipt can use a later one, since its delta's SIG key never leaves the state.
 */
export async function certify(
  source: Source,
  proof: PortableProof,
  options: CallOptions,
): Promise<PortableProof> {
  const certified = proof.epoch === null ? null : await source.certified(proof.epoch, options)
  if (!certified) return proof
  const { epoch, root, notes } = certified
  if (namesRootOf(certified, proof)) return { ...proof, certificates: notes }
  if (proof.kind !== 'receipt') return proof
  const delta = decodeDelta(fromHex(proof.delta))
  const later = await source.prove([signalKey(delta.epoch, delta.id)], epoch, options)
  return later.values[0] && equal(later.root, root) ? carriedForward(proof, notes, later.proof) : proof
}

/** A value's proof with its certificate, for which it waits. One certificate may cover several epochs, but names one root. */
export async function certifyValue(
  source: Source,
  proof: PortableProof,
  options: CallOptions,
): Promise<PortableProof> {
  const covering = await nextCertified(source, options, proof.epoch ?? 0)
  if (namesRootOf(covering, proof)) return { ...proof, certificates: covering.notes }
  const problem = `no certificate names the root that was read at epoch ${proof.epoch}`
  throw new Refusal('NOT_CERTIFIED', `${problem}; the next one is of epoch ${covering.epoch}, so read there`)
}
