// The JSON of the log's routes, beyond rows, roots and keys.
import * as z from 'zod'
import { ANCHOR_RECEIPT } from '../../anchoring/client/receipt.ts'
import { PROVED_ROW, ROW } from '../rules/row.ts'
import { SIGNED_ROOT } from '../rules/signed.ts'

export const MAX_PAGE = 200

const Hash = z.string().regex(/^[0-9a-f]{64}$/)

export const RECENT = z.object({ agent_id: z.string(), entries: z.array(ROW) })
export const CONSISTENCY = z.object({ first: z.int(), second: z.int(), hashes: z.array(Hash).max(128) })
export const ENTRIES = z.object({ entries: z.array(PROVED_ROW.extend({ dsse_signature: z.string() })) })
export const AGENT_CARD = z.object({
  name: z.string(),
  version: z.string(),
  extensions: z.array(z.object({ uri: z.string(), body: z.object({ token: z.string() }) })),
})
export const ANCHORED_ROOT = z.object({ root: SIGNED_ROOT, anchor: z.unknown() })
export const CHECKED_ANCHOR = ANCHORED_ROOT.extend({ anchor: ANCHOR_RECEIPT })
