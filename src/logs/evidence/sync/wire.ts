// The messages of a sync, each a frame of deterministic CBOR.
import * as z from 'zod'
import { type CborItem, decodeCanonical, encodeCanonical } from '../../../core/cbor.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { Frames } from '../../../net/frames.ts'
import { Hex32, shapedAs } from '../../../runtime/shapes.ts'
import { MAX_CAPABILITY_OPS } from '../rules/authority.ts'
import { NodeId, OpId } from '../rules/ids.ts'

export const PROTOCOL = '/joindag/evidence/1'
export const MAX_FRAME_BYTES = 2 * 2 ** 20
export const PAGE = { items: 1024, bytes: 2 ** 20 }
/** A member may be rebuilding its projections, so it gets longer to answer than a stranger. */
const PATIENCE_MS = { member: 600_000, stranger: 20_000 }

const Bytes = z.instanceof(Uint8Array) as z.ZodType<Uint8Array>
const MESSAGES = {
  credentials: z.array(Bytes).max(MAX_CAPABILITY_OPS),
  /** `token` is the hash of the capability that the frontier holds for, and `last` the sender's own last op. */
  frontier: z.object({ token: z.string(), ops: z.record(NodeId, OpId), last: OpId }),
  /** An empty list ends the ops, and the wants. */
  ops: z.array(Bytes).max(PAGE.items),
  wants: z.array(Hex32).max(PAGE.items),
  /** Those of the wanted that follow, each as chunks and then an empty one. */
  gives: z.array(Hex32).max(PAGE.items),
  chunk: Bytes,
}
type Messages = { [Name in keyof typeof MESSAGES]: z.output<(typeof MESSAGES)[Name]> }

export class Wire {
  readonly peer: NodeId
  isMember = false
  readonly #frames: Frames

  constructor(frames: Frames) {
    this.#frames = frames
    this.peer = frames.peerKey as NodeId
  }

  async #write(message: CborItem): Promise<void> {
    const timer = setTimeout(() => this.#frames.abort(), PATIENCE_MS[this.isMember ? 'member' : 'stranger'])
    await this.#frames.write(encodeCanonical(message))
    clearTimeout(timer)
  }

  send<Name extends keyof Messages>(name: Name, value: Messages[Name]): Promise<void> {
    return this.#write({ [name]: value as CborItem })
  }

  async take<Name extends keyof Messages>(name: Name): Promise<Messages[Name]> {
    const frame = await this.#frames.read(PATIENCE_MS[this.isMember ? 'member' : 'stranger'])
    if (!frame)
      throw new Refusal('SYNC_CUT', 'the other device hung up; what came so far is kept, so sync again')
    const message = { ...(decodeCanonical(frame) as object) } as Record<string, unknown>
    if (typeof message.refusal === 'string')
      throw new Refusal('SYNC_REFUSED', `the other device says: ${message.refusal.slice(0, 300)}`)
    const schema: z.ZodType = MESSAGES[name]
    return shapedAs('MALFORMED', `the other device's ${name}`, schema, message[name]) as Messages[Name]
  }

  /** Sends the refusal, if any, and waits a little for the other side to read it before closing. */
  async end(refusal?: string): Promise<void> {
    if (refusal) await this.#write({ refusal })
    await this.#frames.close()
    await this.#frames.read(2000).catch(() => null)
    this.#frames.abort()
  }
}
