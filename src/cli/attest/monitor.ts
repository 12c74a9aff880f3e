import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { type Command, Option } from 'commander'
import { toHex } from '../../core/bytes.ts'
import type { LogHead } from '../../core/log-tree.ts'
import { codeOf, orNull, Refusal } from '../../core/refusal.ts'
import { auditTiles } from '../../logs/attest/client/audit.ts'
import type { AttestationClient } from '../../logs/attest/client/client.ts'
import { checkRoot } from '../../logs/attest/rules/signed.ts'
import { logHeadOf } from '../../logs/attest/rules/verify.ts'
import { followLog, ownPolicy } from '../../logs/c2sp/client/follow.ts'
import { filesAt, type LogFiles } from '../../logs/c2sp/client/http.ts'
import { filesIn } from '../../logs/c2sp/folder.ts'
import { readCheckpoint } from '../../logs/c2sp/rules/checkpoint.ts'
import { formatKey } from '../../logs/c2sp/rules/keys.ts'
import { logKeyOf, type Policy, parsePolicy } from '../../logs/c2sp/rules/policy.ts'
import { printable } from '../../runtime/printable.ts'
import { connect } from '../connect.ts'
import { exitOn } from '../exit.ts'
import { configDir, repeatedOption } from '../options.ts'
import { count, jsonLine, note, printInStream, report } from '../output.ts'
import { type AttestOptions, describeRow, openLog, subcommand } from './access.ts'
import { loadSeen, type Seen, saveSeen } from './monitor-state.ts'
import { everyOption, isUnchecked, repeat } from './repeat.ts'
import { loadPolicy, policyOption } from './tlog.ts'

type Options = AttestOptions & { state?: string; every?: number; tiles?: string; watch?: string[] }

/** So that a script can tell a log that could not be checked from one that failed the check. */
const OUTAGE_EXIT_CODE = 3

interface Watched {
  log: AttestationClient | null
  files: LogFiles
  policy: Policy | undefined
  source: string
  path: string
}

async function checkRootAndKeys(log: AttestationClient, seen: Seen | undefined): Promise<Partial<Seen>> {
  const known = seen?.jwks?.keys ?? []
  const root = await log.root({ since: seen?.root })
  const jwks = await log.keysExpecting([root.signing_key_id, ...known.map(({ kid }) => kid)])
  const gone = known.find(({ kid, x }) => !jwks.keys.some((key) => key.kid === kid && key.x === x))
  if (gone)
    throw new Refusal('KEY_WITHDRAWN', `the log no longer publishes the key ${gone.kid}, which its rows need`)
  checkRoot(root, jwks)
  return { root, jwks }
}

/** Checks each entry that is new, and prints those of the watched agents. An outage loses none of that work. */
async function checkTiles(
  { files, source, path, ...given }: Watched,
  seen: Seen,
  options: Options,
): Promise<Seen> {
  const last = seen.checkpoint ? readCheckpoint(seen.checkpoint) : undefined
  const own = seen.source === source ? last : undefined
  const others = [own ? [] : (last ?? []), seen.root ? logHeadOf(seen.root) : []].flat()
  const policy = given.policy ?? (seen.vkey ? parsePolicy(seen.vkey) : await ownPolicy(files))
  const { checkpoint, tiles } = await followLog(files, policy, own, others)
  const vkey = formatKey(logKeyOf(checkpoint, policy))
  const now = { ...seen, checkpoint: checkpoint.note, vkey, source, checked: seen.checked ?? 0 }
  const agents = new Set(options.watch)
  try {
    for await (const rows of auditTiles(tiles, now.checked)) {
      for (const row of rows.filter(({ agent_id }) => agents.has(agent_id)))
        await printInStream(printable(options.json ? jsonLine({ watched: row }) : describeRow(row)))
      now.checked += rows.length
    }
  } catch (error) {
    if (isUnchecked(error) || codeOf(error) === DOMException.ABORT_ERR) await saveSeen(path, now)
    throw error
  }
  return now
}

const headIn = ({ checkpoint, root }: Seen): LogHead =>
  checkpoint ? readCheckpoint(checkpoint) : logHeadOf(root!)

/** Saves new heads only once they extend the old, so that the file keeps the evidence of a rewritten log. */
async function check(watched: Watched, options: Options): Promise<void> {
  const { log, path } = watched
  const seen = await loadSeen(path)
  const rooted: Seen = { ...seen, version: 2, ...(log && (await checkRootAndKeys(log, seen))) }
  const mayLackTiles = log && !rooted.checkpoint && !watched.policy && !options.watch
  const now = (await orNull(mayLackTiles ? 'NO_TILES' : [], checkTiles(watched, rooted, options))) ?? rooted
  if (!now.checkpoint && !(options.every && seen))
    note('This log has no tiles, so its entries were not checked.')
  await saveSeen(path, now)
  const { size, root } = headIn(now)
  const added = size - (seen ? (seen.checked ?? headIn(seen).size) : 0)
  if (options.every && seen && added === 0) return
  const roots = { root: now.root ?? null, previous: seen?.root ?? null }
  report(options, { ...roots, checkpoint: now.checkpoint ?? null, size, added }, () => [
    `${count(size, 'row')}, root ${toHex(root)}: ${seen ? `consistent, with ${added} new` : 'remembered for next time'}`,
  ])
}

async function monitor(options: Options): Promise<void> {
  const { tiles } = options
  const isUrl = /^https?:\/\//i.test(tiles ?? '')
  const place =
    tiles === undefined ? (await connect(options)).url : isUrl ? tiles.replace(/\/+$/, '') : resolve(tiles)
  const path = options.state ?? join(configDir(), 'attestation-roots', `${encodeURIComponent(place)}.json`)
  const policy = (await loadPolicy(options))?.parsed
  try {
    await repeat(async (signal) => {
      const log = tiles === undefined ? await openLog({ ...options, api: place }, { signal }) : null
      const files = log?.files() ?? (isUrl ? filesAt(place, signal) : filesIn(place))
      await check({ log, files, source: place, path, policy }, options)
    }, options.every)
  } catch (error) {
    if (codeOf(error) === 'HISTORY_REWRITTEN' && existsSync(path))
      note(`The signed root that it contradicts is in ${path}`)
    throw error
  }
}

export function defineMonitor(parent: Command): void {
  subcommand(
    parent,
    'monitor',
    'check each new entry, and that the log extends the one seen last time; exit 1 on an alarm or an unmet policy, or 3 on an outage',
    'monitor',
    'monitor --every 60 --state seen.json --watch agent-7',
    'monitor --tiles https://log.example.org/agents --policy log.policy',
  )
    .addOption(
      new Option('--tiles <url-or-folder>', 'follow a static copy of the log, with no node').conflicts(
        'jwks',
      ),
    )
    .addOption(policyOption())
    .addOption(repeatedOption('--watch <agent>', "print this agent's rows as they are checked"))
    .option(
      '--state <file>',
      "where the last root is kept (default: in your config directory, by the log's address)",
    )
    .addOption(everyOption('keep checking, this often'))
    .action((options: Options) =>
      monitor(options).catch((error) => {
        if (!isUnchecked(error)) throw error
        exitOn(error)
        process.exitCode = OUTAGE_EXIT_CODE
      }),
    )
}
