import * as z from 'zod'
import type { Payload } from './payloads.ts'

/** What a device is not shown. Under any of them it also gets no evidence bytes, metadata or snapshot text. */
export const SANITIZE_RULES = ['content', 'names', 'text'] as const
type SanitizeRule = (typeof SANITIZE_RULES)[number]
export const SanitizeRules = z.array(z.enum(SANITIZE_RULES)).min(1).max(SANITIZE_RULES.length)

const HIDDEN = '(hidden)'

/** Returns the payload itself if it has nothing to hide. */
export function sanitizePayload(payload: Payload, rules: readonly SanitizeRule[]): Payload {
  if (payload.type === 'ingest') return { ...payload, metadata: {} }
  if (payload.type === 'snapshot') return { ...payload, query: HIDDEN, text: HIDDEN }
  if (rules.includes('names') && 'name' in payload) return { ...payload, name: HIDDEN }
  // A name may stand in any free text, such as an email address or a title.
  if (!rules.includes('text') && !rules.includes('names')) return payload
  if (payload.type === 'edit') return { ...payload, object: HIDDEN }
  if (payload.type === 'claim') return { ...payload, object: HIDDEN, key: undefined }
  if (payload.type === 'episode') return { ...payload, title: HIDDEN, key: undefined }
  return payload.type === 'action' ? { ...payload, text: HIDDEN, key: undefined } : payload
}
