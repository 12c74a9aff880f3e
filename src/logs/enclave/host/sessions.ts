import * as z from 'zod'
import { attempt, Refusal } from '../../../core/refusal.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import { type Hex, Hex32, hexOf } from '../../../runtime/shapes.ts'
import { parseAs, parseJsonAs } from '../rules/errors.ts'
import {
  checkTokenKey,
  checkTokenTime,
  decrypt,
  encrypt,
  type SessionKeys,
  sessionKeys,
} from '../rules/session.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'

const CACHED_SESSIONS = 4096
const CONTENT = z.looseObject({}, 'must be an object')
const TOKEN = hexOf(68)

const SEALED = z.object(
  { enclave: Hex32, from: Hex32, session_pub: Hex32, content: z.string('must be a base64 string') },
  'must be an object',
)
type SealedRequest = z.output<typeof SEALED>

const sealedSchemas = new Map<string, z.ZodType<SealedRequest>>()

export function sealedAs(type: string): z.ZodType<SealedRequest> {
  if (!sealedSchemas.has(type))
    sealedSchemas.set(type, SEALED.extend({ type: z.literal(type, `must be "${type}"`) }))
  return sealedSchemas.get(type)!
}

export const readSealed = (type: string, body: unknown): SealedRequest =>
  parseAs('INVALID_QUERY', 'the request', sealedAs(type), body)

/** A request that has proved who sent it. */
export interface Reader {
  enclave: Hex
  identity: Hex
  /** How long its session still had to run when it came. */
  leftMs: number
  content: Record<string, unknown>
  encrypt(answer: unknown): string
}

export const asked = <T>({ content }: Reader, schema: z.ZodType<T>): T =>
  parseAs('INVALID_QUERY', 'the decrypted content', schema, content)

/** Opens encrypted requests (E9). A session's curve arithmetic is done once. */
export class Sessions {
  readonly #store: EnclaveStore
  readonly #known = new RecentMap<string, { keys: SessionKeys; token: Hex }>(CACHED_SESSIONS)

  constructor(store: EnclaveStore) {
    this.#store = store
  }

  open({ enclave, from, session_pub, content: ciphertext }: SealedRequest): Reader {
    const name = enclave + from + session_pub
    const known = this.#known.get(name)
    const keys = known?.keys ?? sessionKeys(this.#store.signer, enclave, session_pub)
    const content = parseJsonAs(
      'INVALID_QUERY',
      'the decrypted content',
      CONTENT,
      decrypt(keys.query, ciphertext),
    )
    const token = parseAs('INVALID_SESSION', '"session"', TOKEN, content.session)
    // As with a commit, the node's clock or the machine's may be the right one.
    const nowMs =
      attempt(() => checkTokenTime(token, this.#store.now())) instanceof Refusal
        ? Date.now()
        : this.#store.now()
    const leftMs = checkTokenTime(token, nowMs) - nowMs
    if (token !== known?.token) {
      checkTokenKey(token, from, session_pub)
      this.#known.set(name, { keys, token })
    }
    return {
      enclave,
      identity: from,
      leftMs,
      content,
      encrypt: (answer) => encrypt(keys.response, answer),
    }
  }
}
