// Proves when the log existed, with an anchor receipt. The network sees a salted hash of the frontier, and the log's size.
import { blake3 } from '@noble/hashes/blake3.js'
import * as z from 'zod'
import { type Client, createSigner } from '../../client/client.ts'
import { PROOF_HEADER } from '../../client/portable-proof.ts'
import { type Bytes, fromHex, randomBytes, toHex } from '../../core/bytes.ts'
import { encodeCanonical } from '../../core/cbor.ts'
import { H } from '../../core/hash.ts'
import { Refusal } from '../../core/refusal.ts'
import { SURPLUS_CAP } from '../../protocol/constants.ts'
import { type Hex, Hex32, shapedAs } from '../../runtime/shapes.ts'
import { ANCHOR_RECEIPT, type Anchored, anchorOp, checkAnchor } from '../anchoring/client/receipt.ts'
import type { Device } from './device.ts'
import { NodeId, OpId } from './rules/ids.ts'
import type { Frontier } from './store/op-log.ts'
import { frontierOf } from './sync/session.ts'

const PROOF = z.object({
  format: z.literal(PROOF_HEADER.format),
  version: z.literal(PROOF_HEADER.version, 'must be 1; a later one needs a later joindag'),
  kind: z.literal('evidence'),
  salt: Hex32,
  frontier: z.record(NodeId, OpId),
  /** BLAKE3 of the ops up to the frontier, in their order. */
  digest: Hex32,
  anchor: ANCHOR_RECEIPT,
})
export type FrontierProof = z.output<typeof PROOF>

const headOf = ({ salt, frontier, digest }: Pick<FrontierProof, 'salt' | 'frontier' | 'digest'>): Bytes =>
  H('joindag/evidence-frontier', fromHex(salt + digest), encodeCanonical(frontier))

export async function digestUpTo(
  { log }: Device,
  frontier: Frontier,
): Promise<{ digest: Hex; size: number }> {
  const hash = blake3.create()
  let size = 0
  for await (const { op, bytes } of log.ops()) {
    if (op.op_id > (frontier[op.author] ?? '')) continue
    hash.update(bytes)
    size++
  }
  return { digest: toHex(hash.digest()), size }
}

/** The write is signed by a key of its own, so that it cannot be tied to the device. */
export async function anchorFrontier(
  device: Device,
  client: Client,
  signal?: AbortSignal,
): Promise<FrontierProof> {
  const frontier = frontierOf(device).ops
  const { digest, size } = await digestUpTo(device, frontier)
  const head = { salt: toHex(randomBytes(32)), frontier, digest }
  const op = anchorOp('evidence', H('joindag/evidence-name', device.seed), size, [headOf(head)])
  const signer = createSigner(H('joindag/evidence-writer', device.seed))
  // Only this proof has the salt, so it cannot be saved again later with a certificate.
  const wait = (await client.hasNotaries({ signal })) ? 'final' : 'settled'
  const { inclusion } = await client.put(op, { signer, surplus: SURPLUS_CAP, wait, signal })
  if (!inclusion)
    throw new Refusal('NOT_INCLUDED', 'the node no longer holds the epoch of the write; try again')
  const anchor = { index: 0, path: [], receipt: inclusion.receipt }
  return { ...PROOF_HEADER, kind: 'evidence', ...head, anchor }
}

export const readFrontierProof = (given: unknown): FrontierProof =>
  shapedAs('BAD_PROOF_FILE', 'the proof', PROOF, given)

export function checkFrontierProof(proof: FrontierProof, trustedRoot: Bytes): Anchored {
  return checkAnchor(proof.anchor, 'evidence', headOf(proof), trustedRoot)
}
