import * as z from 'zod'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { type Hex, Hex32 } from '../../../runtime/shapes.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import { parseAs, recasting } from '../rules/errors.ts'
import { PublicKey } from '../rules/fields.ts'
import type { Identity } from '../rules/identity.ts'
import { decrypt, encrypt, MAX_SESSION_MS, openSession, type Session } from '../rules/session.ts'
import { notANode, parseAnswer, type Transport, unlessError } from './transport.ts'

const SESSION_MS = MAX_SESSION_MS / 2
const RENEW_MS = 300_000

export const falseAnswer = (problem: string): Refusal =>
  new Refusal('FALSE_ANSWER', `${problem}; do not trust this node`)

/** Runs a check of the node's answer, and blames the node for any failure. */
export const checked = <T>(check: () => T): T => recasting(check, ({ message }) => falseAnswer(message))

export const shaped = <T>(schema: z.ZodType<T>, answer: unknown): T =>
  checked(() => parseAs('INVALID_QUERY', "the node's answer", schema, answer))

export interface NodeLink {
  transport: Transport
  /** The node's own key, its `seq_pub`. */
  key: Hex
  /** The key came from the caller or a Registry, so heads signed by any other key are refused. */
  isPinned: boolean
  /** The id of the Registry that it hosts, if it does. */
  registry: Hex | null
}

const ABOUT = z.object({ seq_pub: PublicKey, registry: Hex32.optional() })

/** With `key`, a node that has any other key is refused. */
export async function linkTo(transport: Transport, key?: Hex, signal?: AbortSignal): Promise<NodeLink> {
  const about = ABOUT.safeParse(unlessError(await transport.request('/', undefined, signal))).data
  if (!about) throw notANode(transport.address)
  if (key && key !== about.seq_pub)
    throw new Refusal(
      'WRONG_NODE',
      `the node at ${transport.address} has the key ${about.seq_pub}, not ${key}`,
    )
  return { transport, key: about.seq_pub, isPinned: key !== undefined, registry: about.registry ?? null }
}

/** A GET, or with a body a POST, whose answer must fit `schema`. */
export async function request<T>(
  { transport }: NodeLink,
  url: string,
  body: unknown,
  schema: z.ZodType<T>,
  signal?: AbortSignal,
): Promise<T> {
  return shaped(schema, unlessError(await transport.request(url, body, signal)))
}

const RESPONSE = z.object({ content: z.string() })

/** A link with a Registry looks its enclave up again this often, and after any of the errors below. */
const RELOCATE_MS = 30_000
const MAY_HAVE_MOVED = [
  'ENCLAVE_MIGRATED',
  'ENCLAVE_NOT_FOUND',
  'NODE_UNREACHABLE',
  'NOT_A_NODE',
  'DECRYPT_FAILED',
]

type Locate = (signal?: AbortSignal) => Promise<NodeLink>

/** One identity's encrypted requests about one enclave (E9). */
export class EnclaveLink {
  readonly id: Hex
  readonly identity: Identity
  /** Every node that this link has led to. */
  readonly keys: Set<Hex>
  node: NodeLink
  readonly #locate: Locate | undefined
  #locatedMs = steadyMs()
  #session: Session | undefined

  constructor(node: NodeLink, id: Hex, identity: Identity, locate?: Locate) {
    this.node = node
    this.id = id
    this.identity = identity
    this.keys = new Set([node.key])
    this.#locate = locate
  }

  get followsMoves(): boolean {
    return this.#locate !== undefined
  }

  /** Asks the Registry, if there is one, and says whether the enclave is now elsewhere than at `was`. */
  async relocate(was: NodeLink, signal?: AbortSignal): Promise<boolean> {
    this.#locatedMs = steadyMs()
    const found = await this.#locate?.(signal).catch((error) => {
      if (!(error instanceof Refusal)) throw error
    })
    if (found && (found.key !== this.node.key || found.transport.address !== this.node.transport.address)) {
      this.node = found
      this.keys.add(found.key)
      this.#session = undefined
    }
    return this.node !== was
  }

  async #wherever<T>(work: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    if (steadyMs() > this.#locatedMs + RELOCATE_MS) await this.relocate(this.node, signal)
    const { node } = this
    try {
      return await work()
    } catch (error) {
      if (MAY_HAVE_MOVED.includes(codeOf(error) as string) && (await this.relocate(node, signal)))
        return work()
      throw error
    }
  }

  send<T>(url: string, body: unknown, schema: z.ZodType<T>, signal?: AbortSignal): Promise<T> {
    return this.#wherever(() => request(this.node, url, body, schema, signal), signal)
  }

  /** Encrypts a request. `open` decrypts the answers to it. */
  seal(type: string, content: object): { body: object; open(ciphertext: string): unknown } {
    // A session from a clock that has since been set back runs for too long, and the node would refuse it.
    const leftMs = (this.#session?.expiresMs ?? 0) - Date.now()
    if (!this.#session || leftMs < RENEW_MS || leftMs > MAX_SESSION_MS)
      this.#session = openSession(this.identity, this.node.key, this.id, Date.now() + SESSION_MS)
    const { token, sessionPub, query, response } = this.#session
    const plaintextOf = (ciphertext: string): string => checked(() => decrypt(response, ciphertext))
    return {
      body: {
        type,
        enclave: this.id,
        from: this.identity.publicKey,
        session_pub: sessionPub,
        content: encrypt(query, { session: token, ...content }),
      },
      open: (ciphertext) => parseAnswer(this.node.transport.address, plaintextOf(ciphertext)),
    }
  }

  ask<T>(url: string, type: string, content: object, schema: z.ZodType<T>, signal?: AbortSignal): Promise<T> {
    return this.#wherever(async () => {
      const { body, open } = this.seal(type, content)
      return shaped(schema, open((await request(this.node, url, body, RESPONSE, signal)).content))
    }, signal)
  }
}
