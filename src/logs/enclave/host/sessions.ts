import * as z from 'zod'
import { RecentMap } from '../../../runtime/recent-map.ts'
import { type Hex, Hex32, hexOf } from '../../../runtime/shapes.ts'
import { parseAs, parseJsonAs } from '../rules/errors.ts'
import type { Identity } from '../rules/identity.ts'
import {
  checkTokenKey,
  checkTokenTime,
  decrypt,
  encrypt,
  type SessionKeys,
  sessionKeys,
} from '../rules/session.ts'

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
  expiresMs: number
  content: Record<string, unknown>
  encrypt(answer: unknown): string
}

export const asked = <T>({ content }: Reader, schema: z.ZodType<T>): T =>
  parseAs('INVALID_QUERY', 'the decrypted content', schema, content)

/** Opens encrypted requests (E9). A session's curve arithmetic is done once. */
export class Sessions {
  readonly #signer: Identity
  readonly #known = new RecentMap<string, { keys: SessionKeys; token: Hex }>(CACHED_SESSIONS)

  constructor(signer: Identity) {
    this.#signer = signer
  }

  open({ enclave, from, session_pub, content: ciphertext }: SealedRequest): Reader {
    const name = enclave + from + session_pub
    const known = this.#known.get(name)
    const keys = known?.keys ?? sessionKeys(this.#signer, enclave, session_pub)
    const content = parseJsonAs(
      'INVALID_QUERY',
      'the decrypted content',
      CONTENT,
      decrypt(keys.query, ciphertext),
    )
    const token = parseAs('INVALID_SESSION', '"session"', TOKEN, content.session)
    const expiresMs = checkTokenTime(token, Date.now())
    if (token !== known?.token) {
      checkTokenKey(token, from, session_pub)
      this.#known.set(name, { keys, token })
    }
    return {
      enclave,
      identity: from,
      expiresMs,
      content,
      encrypt: (answer) => encrypt(keys.response, answer),
    }
  }
}
