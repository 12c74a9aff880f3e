// Finding a log's checkpoint, and holding it to a policy and to the one seen before.
import { staleAnswer, Unserved, uncached } from '../../../client/outage.ts'
import { equal, textOf, toHex } from '../../../core/bytes.ts'
import type { LogHead } from '../../../core/log-tree.ts'
import { attempt, codeOf, orNull, Refusal } from '../../../core/refusal.ts'
import { sleep } from '../../../runtime/sleep.ts'
import { type LogCheckpoint, MAX_NOTE_BYTES, readCheckpoint } from '../rules/checkpoint.ts'
import { parseKey } from '../rules/keys.ts'
import { checkPolicy, logKeyOf, type Policy, policyOf } from '../rules/policy.ts'
import type { LogFiles } from './http.ts'
import { TileReader } from './tile-reader.ts'

/** How long a running log gets to gather a quorum. Each time that it is asked, it first awaits its slow witnesses. */
const QUORUM_WAIT = { ms: 5000, asks: 3, pollMs: 250 }
export const MAX_WITNESSES = 32

/** What does not even parse is some other server's, such as a gateway's notice, and no cause for alarm. */
export async function readLogFile<T>(files: LogFiles, path: string, parse: (text: string) => T): Promise<T> {
  const [bytes, name] = [await files(path, MAX_NOTE_BYTES), path.split('?')[0]]
  if (!bytes)
    throw new Unserved(
      'NO_TILES',
      `the log has no "${name}" file; check its address${name === 'vkey' ? ', or give a --policy' : ''}`,
    )
  const read = attempt(() => parse(textOf(bytes)))
  if (read instanceof Refusal)
    throw new Unserved('NOT_A_LOG', `its "${name}" is not a log's: ${read.message}`)
  return read
}

/** Trusts whichever key the log names. */
export async function ownPolicy(files: LogFiles): Promise<Policy> {
  return policyOf(await readLogFile(files, 'vkey', (text) => parseKey('log', text.trim())))
}

/** Signed by the log. If it is smaller than `size`, the log is asked again past any cache. */
async function latestCheckpoint(files: LogFiles, policy: Policy, size: number): Promise<LogCheckpoint> {
  let checkpoint = await readLogFile(files, 'checkpoint', readCheckpoint)
  if (checkpoint.size < size)
    checkpoint =
      (await orNull('NO_TILES', readLogFile(files, uncached('checkpoint'), readCheckpoint))) ?? checkpoint
  logKeyOf(checkpoint, policy)
  return checkpoint
}

/** A joindag log also lists the last checkpoint that each witness has cosigned, with a blank line after each. */
async function cosignedOf(files: LogFiles): Promise<LogCheckpoint[] | null> {
  const list = await files('cosigned', MAX_WITNESSES * MAX_NOTE_BYTES)
  const parts = list && textOf(list).split('\n\n', 2 * MAX_WITNESSES)
  if (!parts) return null
  const notes = parts.flatMap((text, i) => (i % 2 === 0 ? `${text}\n\n${parts[i + 1]}\n` : []))
  return notes
    .map((note) => attempt(() => readCheckpoint(note)))
    .filter((each) => !(each instanceof Refusal)) as LogCheckpoint[]
}

/** `latest` if a quorum has cosigned it, or else another checkpoint of at least `size` that has one. */
async function withQuorum(
  files: LogFiles,
  policy: Policy,
  latest: LogCheckpoint,
  size: number,
): Promise<LogCheckpoint> {
  const faultOf = (checkpoint: LogCheckpoint): unknown => attempt(() => void checkPolicy(checkpoint, policy))
  const fault = faultOf(latest)
  if (!fault) return latest
  const untilMs = performance.now() + QUORUM_WAIT.ms
  for (let asks = 1; codeOf(fault) === 'NOT_COSIGNED'; asks++) {
    const others = await cosignedOf(files)
    const found = others?.find((checkpoint) => checkpoint.size >= size && !faultOf(checkpoint))
    if (found) return found
    if (!others || (asks >= QUORUM_WAIT.asks && performance.now() > untilMs)) break
    await sleep(QUORUM_WAIT.pollMs)
  }
  throw fault
}

/** A checkpoint of at least that size that meets the policy. */
export async function checkpointOver(files: LogFiles, policy: Policy, size: number): Promise<LogCheckpoint> {
  const latest = await latestCheckpoint(files, policy, size)
  if (latest.size < size) throw staleAnswer(`the checkpoint is of ${latest.size} entries, not of ${size}`)
  return withQuorum(files, policy, latest, size)
}

const describe = ({ size, root }: LogHead): string => `${size} rows with the root ${toHex(root)}`

export const rewritten = (now: LogHead, before: LogHead): Refusal =>
  new Refusal(
    'HISTORY_REWRITTEN',
    `the log has rewritten its history: it now has ${describe(now)}, which does not extend ${describe(before)}`,
  )

/** A cache and a log that has lost entries serve the same old head. But behind a cache, the later tiles are still there. */
async function tilesExtending(
  files: LogFiles,
  head: LogHead,
  seen: LogHead | undefined,
): Promise<TileReader> {
  if (seen && head.size < seen.size) {
    const later = TileReader.open(files, seen).then((tiles) => tiles.rootAt(head.size))
    const root = await orNull(['TILE_MISSING', 'FALSE_TILE'], later)
    if (!root || !equal(root, head.root)) throw rewritten(head, seen)
    throw staleAnswer(
      `the checkpoint is of ${head.size} entries, though the log still has the ${seen.size} seen before`,
    )
  }
  if (seen?.size === head.size && !equal(seen.root, head.root)) throw rewritten(head, seen)
  const tiles = await TileReader.open(files, head)
  if (seen && !equal(await tiles.rootAt(seen.size), seen.root)) throw rewritten(head, seen)
  return tiles
}

/**
 * The log as it is now, which must meet the policy, and extend the head that this same source showed before. It must also
 * extend those `shownElsewhere`, though it is only stale if it has yet to reach one.
 */
export async function followLog(
  files: LogFiles,
  policy: Policy,
  seen?: LogHead,
  shownElsewhere: LogHead[] = [],
): Promise<{ checkpoint: LogCheckpoint; tiles: TileReader }> {
  const size = Math.max(seen?.size ?? 0, ...shownElsewhere.map((head) => head.size))
  const latest = await latestCheckpoint(files, policy, size)
  // A fork has no quorum either, and should be reported as what it is.
  const tiles = await tilesExtending(files, latest, seen)
  for (const head of shownElsewhere)
    if (head.size <= latest.size && !equal(await tiles.rootAt(head.size), head.root))
      throw rewritten(latest, head)
  if (latest.size < size) throw staleAnswer(`the checkpoint is of ${latest.size} entries, not of ${size}`)
  const checkpoint = await withQuorum(files, policy, latest, latest.size)
  return {
    checkpoint,
    tiles: checkpoint === latest ? tiles : await tilesExtending(files, checkpoint, latest),
  }
}
