// The file in which "attest monitor" remembers what a log has shown it.
import { existsSync } from 'node:fs'
import * as z from 'zod'
import { attempt, Refusal } from '../../core/refusal.ts'
import { replaceFile } from '../../files/text-file.ts'
import { checkRoot, KEY_SET, SIGNED_ROOT } from '../../logs/attest/rules/signed.ts'
import { readCheckpoint } from '../../logs/c2sp/rules/checkpoint.ts'
import { logKeyOf, parsePolicy } from '../../logs/c2sp/rules/policy.ts'
import { shapedAs, Uint } from '../../runtime/shapes.ts'
import { loadJson } from '../proof-file.ts'

/** Version 1 had only the root and its keys. A copy of the tiles has neither, and a node of that release no tiles. */
const SEEN = z.object({
  version: z.literal([1, 2], 'must be 1 or 2; a later one needs a later joindag'),
  root: SIGNED_ROOT.optional(),
  jwks: KEY_SET.optional(),
  checkpoint: z.string().optional(),
  vkey: z.string().optional(),
  /** Where that checkpoint came from, and how many of its entries have been checked. */
  source: z.string().optional(),
  checked: Uint.optional(),
})
export type Seen = z.output<typeof SEEN>

export async function loadSeen(path: string): Promise<Seen | undefined> {
  if (!existsSync(path)) return undefined
  const seen = shapedAs('BAD_HEAD_FILE', path, SEEN, await loadJson(path, 'what "attest monitor" saves'))
  // Otherwise a damaged file would pass for proof that the log has rewritten its history.
  const fault = attempt(() => {
    if (seen.root) checkRoot(seen.root, seen.jwks ?? { keys: [] })
    if (!seen.root || seen.checkpoint)
      logKeyOf(readCheckpoint(seen.checkpoint ?? ''), parsePolicy(seen.vkey ?? ''))
  })
  if (!fault) return seen
  const cure = 'restore the file, or remove it to trust the log afresh'
  throw new Refusal(
    'BAD_HEAD_FILE',
    `the root in ${path} is not signed as it stands, so the file has been changed; ${cure}`,
  )
}

export const saveSeen = (path: string, seen: Seen): Promise<void> =>
  replaceFile(path, `${JSON.stringify(seen)}\n`)
