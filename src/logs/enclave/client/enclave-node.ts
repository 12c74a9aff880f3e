import { PROOF_HEADER } from '../../../client/portable-proof.ts'
import type { CallOptions } from '../../../client/source.ts'
import { fromHex, randomBytes, toHex } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { type Commit, signCommit } from '../rules/commit.ts'
import { type Envelope, EXPOSURE, provesEquivocation } from '../rules/envelope.ts'
import type { Identity } from '../rules/identity.ts'
import { readManifest } from '../rules/manifest.ts'
import type { SchemaEntry } from '../rules/schema.ts'
import type { EquivocationProof } from './anchored-proof.ts'
import { commitExp, Enclave, submitOwn } from './enclave.ts'
import { type HeadMemory, memoryInProcess } from './head-tracker.ts'
import { EnclaveLink, falseAnswer, type NodeLink, request } from './link.ts'
import { TEMPLATES } from './templates.ts'

export interface CreateOptions extends CallOptions {
  schema: keyof typeof TEMPLATES | SchemaEntry[]
  /** Who holds each custom role from the start. The creator is the Owner. */
  roles?: Record<string, (Hex | { identity: Hex; endpoint: string })[]>
  /** The default is a random nonce, since equal Manifests name one enclave. */
  meta?: unknown
  /** A bundle closes at so many events, or so many milliseconds after its first. The defaults are 256 and 5,000. */
  bundle?: { size?: number; timeout?: number }
  /** False keeps its heads from being anchored and gossiped, so that the network does not see when it is active. */
  overlay?: boolean
}

export const keyOf = (given: string, what: string): Hex => toHex(fromHex(given, what, 32))

export function manifestFor(
  owner: Identity,
  { schema, roles, meta = { nonce: toHex(randomBytes(16)) }, bundle, overlay = true }: CreateOptions,
): Commit {
  if (typeof schema === 'string' && !Object.hasOwn(TEMPLATES, schema))
    throw new Refusal(
      'BAD_FIELD',
      `a ready schema is one of ${Object.keys(TEMPLATES).join(', ')}, not "${schema}"`,
    )
  const RBAC = {
    use_temp: 'none',
    schema: typeof schema === 'string' ? TEMPLATES[schema] : schema,
    initial_state: { Owner: [owner.publicKey], ...roles },
  }
  const commit = signCommit(owner, {
    type: 'Manifest',
    content: JSON.stringify({ enc_v: 1, RBAC, meta, bundle }),
    exp: commitExp(),
    tags: overlay ? [] : [['overlay', 'off']],
  })
  readManifest(commit)
  return commit
}

/** A node that hosts enclaves. */
export class EnclaveNode {
  /** Its `seq_pub`. */
  readonly key: Hex
  readonly #link: NodeLink
  readonly #memory: HeadMemory

  /** @internal */
  constructor(link: NodeLink, memory: HeadMemory = memoryInProcess()) {
    this.key = link.key
    this.#link = link
    this.#memory = memory
  }

  async create(owner: Identity, options: CreateOptions): Promise<Enclave> {
    const manifest = manifestFor(owner, options)
    await submitOwn(new EnclaveLink(this.#link, manifest.enclave, owner), manifest, options.signal)
    return this.open(manifest.enclave, owner)
  }

  /** Gives this node a head that a sequencer showed you. Returns a proof if the node knows that the sequencer signed two histories. */
  async witness(envelope: Envelope, { signal }: CallOptions = {}): Promise<EquivocationProof | null> {
    const { equivocation } = await request(this.#link, '/witness', envelope, EXPOSURE, signal)
    if (!equivocation) return null
    const { enclave, sequencer } = equivocation.older
    if (enclave !== envelope.enclave || sequencer !== envelope.sequencer || !provesEquivocation(equivocation))
      throw falseAnswer('its proof of equivocation does not hold')
    return { ...PROOF_HEADER, kind: 'equivocation', ...equivocation }
  }

  /** When reading from a replica, give `sequencer`, so that the replica cannot choose whose heads you accept. */
  open(id: string, identity: Identity, { sequencer }: { sequencer?: Hex } = {}): Enclave {
    const link = new EnclaveLink(this.#link, keyOf(id, "an enclave's id"), identity)
    return new Enclave(link, this.#memory, sequencer)
  }
}
