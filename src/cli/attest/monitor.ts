import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Command } from 'commander'
import * as z from 'zod'
import { isOutage } from '../../client/outage.ts'
import { attempt, codeOf, Refusal } from '../../core/refusal.ts'
import { replaceFile } from '../../files/text-file.ts'
import type { AttestationClient } from '../../logs/attest/client/client.ts'
import { checkRoot, KEY_SET, SIGNED_ROOT } from '../../logs/attest/rules/signed.ts'
import { shapedAs } from '../../runtime/shapes.ts'
import { sleep } from '../../runtime/sleep.ts'
import { connect } from '../connect.ts'
import { exitOn } from '../exit.ts'
import { untilInterrupted } from '../interrupt.ts'
import { configDir } from '../options.ts'
import { count, note, noteOutage, report } from '../output.ts'
import { loadJson } from '../proof-file.ts'
import { wholeOption } from '../whole-option.ts'
import { type AttestOptions, openLog, subcommand } from './access.ts'

type Options = AttestOptions & { state?: string; every?: number }

/** So that a script can tell a log that could not be checked from one that failed the check. */
const OUTAGE_EXIT_CODE = 3

const isUnchecked = (error: unknown): error is Refusal =>
  isOutage(error) || codeOf(error) === 'NO_ATTESTATION_LOG'

const SEEN = z.object({
  version: z.literal(1, 'must be 1; a later one needs a later joindag'),
  root: SIGNED_ROOT,
  jwks: KEY_SET,
})

/** Saves the new root only after the check passes, so that the file keeps the evidence of a rewritten log. */
async function check(log: AttestationClient, path: string, options: Options): Promise<void> {
  const seen = existsSync(path)
    ? shapedAs('BAD_HEAD_FILE', path, SEEN, await loadJson(path, 'what "attest monitor" saves'))
    : undefined
  // Otherwise a damaged file would pass for proof that the log has rewritten its history.
  if (seen && attempt(() => checkRoot(seen.root, seen.jwks)))
    throw new Refusal(
      'BAD_HEAD_FILE',
      `the root in ${path} is not signed; restore the file, or remove it to trust the log afresh`,
    )
  const root = await log.root({ since: seen?.root })
  const jwks = await log.keysExpecting([
    root.signing_key_id,
    ...(seen?.jwks.keys ?? []).map(({ kid }) => kid),
  ])
  const gone = seen?.jwks.keys.find(({ kid, x }) => !jwks.keys.some((key) => key.kid === kid && key.x === x))
  if (gone)
    throw new Refusal('KEY_WITHDRAWN', `the log no longer publishes the key ${gone.kid}, which its rows need`)
  checkRoot(root, jwks)
  await replaceFile(path, `${JSON.stringify({ version: 1, root, jwks })}\n`)
  const added = root.tree_size - (seen?.root.tree_size ?? 0)
  if (options.every && seen && added === 0) return
  report(options, { root, previous: seen?.root ?? null }, () => [
    `${count(root.tree_size, 'row')}, root ${root.root_hash}: ${seen ? `consistent, with ${added} new` : 'remembered for next time'}`,
  ])
}

async function monitor(options: Options, signal: AbortSignal): Promise<void> {
  const name = `${encodeURIComponent((await connect(options)).url)}.json`
  const path = options.state ?? join(configDir(), 'attestation-roots', name)
  const log = await openLog(options, { signal })
  for (let isDown = false; ; ) {
    try {
      await check(log, path, options)
      if (isDown) noteOutage(null)
      isDown = false
    } catch (error) {
      if (codeOf(error) === 'HISTORY_REWRITTEN') note(`The signed root that it contradicts is in ${path}`)
      if (!options.every || !isUnchecked(error)) throw error
      noteOutage(error)
      isDown = true
    }
    if (!options.every) return
    await sleep(1000 * options.every, signal)
  }
}

export function defineMonitor(parent: Command): void {
  subcommand(
    parent,
    'monitor',
    'check that the log extends the root seen last time; exit 1 if it does not, or 3 on an outage',
    'monitor',
    'monitor --every 60 --state seen.json',
  )
    .option(
      '--state <file>',
      "where the last root is kept (default: in your config directory, by the node's address)",
    )
    .addOption(wholeOption('--every <seconds>', 'keep checking, this often', 1, 86_400))
    .action((options: Options) =>
      untilInterrupted((signal) => monitor(options, signal)).catch((error) => {
        if (!isUnchecked(error)) throw error
        exitOn(error)
        process.exitCode = OUTAGE_EXIT_CODE
      }),
    )
}
