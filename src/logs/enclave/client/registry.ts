import * as z from 'zod'
import type { CallOptions } from '../../../client/source.ts'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { type Hex, Hex32, Uint } from '../../../runtime/shapes.ts'
import type { Event, Receipt } from '../rules/event.ts'
import type { Identity } from '../rules/identity.ts'
import { DESCRIPTION, type OwnerProof, REG_IDENTITY, REG_NODE } from '../rules/registry.ts'
import { Enclave } from './enclave.ts'
import { EnclaveNode, keyOf } from './enclave-node.ts'
import { type HeadMemory, memoryInProcess } from './head-tracker.ts'
import { EnclaveLink, linkTo, type NodeLink, request } from './link.ts'
import { httpTransport, type Transport } from './transport.ts'

export const ENCLAVE_ENTRY = DESCRIPTION.extend({
  enclave_id: Hex32,
  sequencer: Hex32,
  creator: Hex32.optional(),
  created_at: Uint.optional(),
})
export const RESOLVED = z.object({ enclave: ENCLAVE_ENTRY, node: REG_NODE })

export type Description = z.output<typeof DESCRIPTION>
export type Resolved = z.output<typeof RESOLVED>

/** Null for an endpoint that this client cannot speak to. */
export type Dial = (uri: string) => Transport | null
const dialHttp: Dial = (uri) => (/^https?:\/\//i.test(uri) ? httpTransport(uri) : null)

async function ownerProof(enclave: Enclave, owner: Hex, signal?: AbortSignal): Promise<OwnerProof> {
  const last = async (type: string[]): Promise<Event | undefined> =>
    (await enclave.query({ type, reverse: true, limit: 1 }, { signal }))[0]?.event
  // The proved state must follow the last change of Owner or sequencer, so wait for that event's bundle to close.
  await enclave.prove((await last(['Manifest', 'Transfer_Owner', 'Migrate']))!, { signal })
  const { sequencer, sth, proof, inclusion } = await enclave.state('rbac', owner, { signal })
  const first = await enclave.prove((await last(['Manifest']))!, { signal, under: { sequencer, sth } })
  const { ts, li, p, ...roots } = inclusion
  const { events_root, state_hash } = first.inclusion
  return {
    sth,
    ct_proof: { ts, li, p },
    ...roots,
    smt_proof: proof,
    manifest_proof: { ...first.bundle, events_root, state_hash, p: first.inclusion.p },
    migrate_event: await last(['Migrate']),
  }
}

/** A client of a Registry, which is trusted to say which key sequences an enclave. The node must then show that it has that key. */
export class Registry {
  readonly #link: NodeLink
  readonly #memory: HeadMemory
  readonly #dial: Dial

  /** @internal */
  constructor(link: NodeLink, memory: HeadMemory = memoryInProcess(), dial: Dial = dialHttp) {
    if (!link.registry)
      throw new Refusal('NOT_A_REGISTRY', `the node at ${link.transport.address} runs without --registry`)
    this.#link = link
    this.#memory = memory
    this.#dial = dial
  }

  async #get<T>(route: string, key: string, schema: z.ZodType<T>, signal?: AbortSignal): Promise<T> {
    return request(this.#link, `/${route}/${keyOf(key, 'a key or an id')}`, undefined, schema, signal)
  }

  #post(author: Identity, type: string, content: object, signal?: AbortSignal): Promise<Receipt> {
    return new EnclaveNode(this.#link).open(this.#link.registry!, author).post(type, content, { signal })
  }

  /** An identity's enclaves, by label. */
  async enclavesOf(identity: string, { signal }: CallOptions = {}): Promise<Record<string, Hex>> {
    return (await this.#get('identity', identity, REG_IDENTITY, signal)).enclaves
  }

  resolve(id: string, { signal }: CallOptions = {}): Promise<Resolved> {
    return this.#get('resolve', id, RESOLVED, signal)
  }

  /** The first of its endpoints at which the enclave's sequencer answers. */
  async #locate(id: Hex, signal?: AbortSignal): Promise<NodeLink> {
    const { enclave, node } = await this.resolve(id, { signal })
    let failure: unknown = new Refusal(
      'NODE_UNREACHABLE',
      `node ${node.seq_pub} lists no endpoint that can be used`,
    )
    for (const transport of node.endpoints.flatMap(({ uri }) => this.#dial(uri) ?? [])) {
      try {
        return await linkTo(transport, enclave.sequencer, signal)
      } catch (error) {
        if (!(error instanceof Refusal)) throw error
        failure = error
      }
    }
    throw failure
  }

  /** The enclave, wherever it is now and wherever it moves. */
  async open(id: string, identity: Identity, { signal }: CallOptions = {}): Promise<Enclave> {
    const enclave = keyOf(id, "an enclave's id")
    const node = await this.#locate(enclave, signal)
    const link = new EnclaveLink(node, enclave, identity, (until) => this.#locate(enclave, until))
    return new Enclave(link, this.#memory)
  }

  /**
   * Lists an enclave that was opened by its Owner or creator, or says that it has moved. An Owner's proof waits for a
   * bundle to close. What the description leaves out stays as it is.
   */
  async register(
    enclave: Enclave,
    owner: Identity,
    { signal, ...given }: Description & CallOptions = {},
  ): Promise<Receipt> {
    const [first] = await enclave.query({ seq: 0 }, { signal })
    if (!first) throw new Refusal('UNAUTHORIZED', 'to register an enclave, your role must read its Manifest')
    const known = await this.#get('enclaves', enclave.id, DESCRIPTION, signal).catch(unlessMissing)
    const stated = Object.entries(DESCRIPTION.parse(given)).filter(([, value]) => value !== undefined)
    const entry = { manifest_event: first.event, ...known, ...Object.fromEntries(stated) }
    const changes = await enclave.query({ type: ['Transfer_Owner', 'Migrate'], limit: 1 }, { signal })
    const isPlain = first.event.from === owner.publicKey && changes.length === 0
    const proof = isPlain ? {} : { owner_proof: await ownerProof(enclave, owner.publicKey, signal) }
    return this.#post(owner, 'Reg_Enclave', { ...entry, ...proof }, signal)
  }

  /** Adds to an identity's labelled enclaves. Null removes a label. */
  async label(
    identity: Identity,
    labels: Record<string, Hex | null>,
    { signal }: CallOptions = {},
  ): Promise<Receipt> {
    const known = await this.enclavesOf(identity.publicKey, { signal }).catch(unlessMissing)
    const enclaves = Object.fromEntries(
      Object.entries({ ...known, ...labels }).filter(([, id]) => id !== null),
    )
    return this.#post(identity, 'Reg_Identity', { id_pub: identity.publicKey, enclaves }, signal)
  }

  /** @internal Lists a node's endpoints, best first, unless they are listed already. */
  async registerNode(node: Identity, uris: string[], { signal }: CallOptions = {}): Promise<void> {
    const known = await this.#get('nodes', node.publicKey, REG_NODE, signal).catch(unlessMissing)
    if (known?.endpoints.map(({ uri }) => uri).join(' ') === uris.join(' ')) return
    const protocols = uris.flatMap((uri) =>
      /^https/i.test(uri) ? ['https', 'wss'] : /^http/i.test(uri) ? ['http', 'ws'] : 'libp2p',
    )
    const endpoints = uris.map((uri, i) => ({ uri, priority: i + 1 }))
    const entry = { seq_pub: node.publicKey, endpoints, protocols: [...new Set(protocols)], enc_v: 1 }
    await this.#post(node, 'Reg_Node', entry, signal)
  }
}

function unlessMissing(error: unknown): undefined {
  if (/^(NODE|ENCLAVE|IDENTITY)_NOT_FOUND$/.test(String(codeOf(error)))) return undefined
  throw error
}
