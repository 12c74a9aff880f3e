// Waiting for the notaries, and putting their certificate in a proof.
import { equal, fromHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { signalKey } from '../protocol/transition.ts'
import { carriedForward, type PortableProof } from './portable-proof.ts'
import { type CallOptions, pause, type Source } from './source.ts'

/** Waits until a certificate covers the present head, and returns that certificate's epoch. */
export async function nextFinalEpoch(source: Source, options: CallOptions): Promise<number> {
  let position = await source.position(options)
  const head = Math.max(0, position.open.epoch - 1)
  for (; position.finality !== 'open'; position = await source.position(options)) {
    const certified = await source.certified(head, options)
    if (certified) return certified.epoch
    if (position.finality === 'stalled') {
      const cure = 'too few notaries are voting, and "joindag status" shows which'
      throw new Refusal('NOT_FINAL', `no certificate covers epoch ${head}; ${cure}`)
    }
    await pause(position.epochMs, options.signal)
  }
  throw new Refusal(
    'NO_NOTARIES',
    'no notaries serve this network now, so no epoch is certified; read the head',
  )
}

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
  if (epoch === proof.epoch && equal(root, fromHex(proof.root))) return { ...proof, certificates: notes }
  if (proof.kind !== 'receipt') return proof
  const delta = decodeDelta(fromHex(proof.delta))
  const later = await source.prove([signalKey(delta.epoch, delta.id)], epoch, options)
  return later.values[0] && equal(later.root, root) ? carriedForward(proof, notes, later.proof) : proof
}
