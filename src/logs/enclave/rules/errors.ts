import type * as z from 'zod'
import { type JsonBounds, parseJson, USUAL_JSON } from '../../../core/json.ts'
import { Refusal } from '../../../core/refusal.ts'
import { describeIssue } from '../../../runtime/shapes.ts'

/** Every error of the node API, with its HTTP status (E11). */
export const STATUS_OF = {
  INVALID_COMMIT: 400,
  INVALID_HASH: 400,
  INVALID_SIGNATURE: 400,
  INVALID_QUERY: 400,
  INVALID_SESSION: 400,
  INVALID_FILTER: 400,
  INVALID_RANGE: 400,
  INVALID_NAMESPACE: 400,
  INVALID_ENDPOINT_URL: 400,
  AC_BUNDLE_FAILED: 400,
  DECRYPT_FAILED: 400,
  EXPIRED: 400,
  SESSION_EXPIRED: 401,
  UNAUTHORIZED: 403,
  ENCLAVE_PAUSED: 403,
  OWNER_SELF_REVOKE_FORBIDDEN: 403,
  OWNER_BIT_PROTECTED: 403,
  ENCLAVE_NOT_FOUND: 404,
  EVENT_NOT_FOUND: 404,
  LEAF_NOT_FOUND: 404,
  TREE_SIZE_NOT_FOUND: 404,
  NODE_NOT_FOUND: 404,
  IDENTITY_NOT_FOUND: 404,
  DUPLICATE: 409,
  BITMASK_MISMATCH: 409,
  ENCLAVE_TERMINATED: 410,
  ENCLAVE_MIGRATED: 410,
  RATE_LIMITED: 429,
  INTERNAL_ERROR: 500,
  // The specification has no names for these.
  INVALID_LOG: 400,
  NOT_FOUND: 404,
  NOT_ANCHORED: 404,
  BODY_TOO_LARGE: 413,
  UNAVAILABLE: 503,
} as const

export type ErrorCode = keyof typeof STATUS_OF

/** A refusal in ENC's terms. `context` has the fields that its code adds on the wire. */
export class EncError extends Refusal {
  declare readonly code: ErrorCode
  readonly context: Record<string, unknown>

  constructor(code: ErrorCode, message: string, context: Record<string, unknown> = {}) {
    super(code, message)
    this.context = context
  }

  toJSON(): object {
    return { type: 'Error', code: this.code, message: this.message, ...this.context }
  }
}

export const invalidCommit = (problem: string): EncError => new EncError('INVALID_COMMIT', problem)
export const invalidLog = (problem: string): EncError => new EncError('INVALID_LOG', problem)
export const unauthorized = (problem: string): EncError => new EncError('UNAUTHORIZED', problem)

/** Runs `work`. If that throws an EncError, it throws what `recast` makes of it instead. */
export function recasting<T>(work: () => T, recast: (error: EncError) => Refusal): T {
  try {
    return work()
  } catch (error) {
    throw error instanceof EncError ? recast(error) : error
  }
}

export function parseAs<T>(code: ErrorCode, subject: string, schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value)
  if (result.success) return result.data
  throw new EncError(code, describeIssue(subject, result.error))
}

/** A page of events ends soon after 8 million characters, and an empty string in a tag takes only three. */
export const PAGE_OF_EVENTS: JsonBounds = { ...USUAL_JSON, values: 3_000_000 }

export function parseJsonAs<T>(
  code: ErrorCode,
  subject: string,
  schema: z.ZodType<T>,
  text: string,
  most = PAGE_OF_EVENTS,
): T {
  const refuse = (problem: string, syntax?: string): EncError =>
    new EncError(code, `${subject} ${syntax ? 'must be JSON' : problem}`)
  return parseAs(code, subject, schema, parseJson(text, refuse, most))
}
