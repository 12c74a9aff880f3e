import { type Command, Option } from 'commander'
import { toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { allRows, rekorEntry } from '../../logs/attest/client/rekor.ts'
import { copyLog } from '../../logs/c2sp/folder.ts'
import { count, jsonLine, printInStream, report } from '../output.ts'
import { type AttestOptions, openLog, subcommand } from './access.ts'
import { everyOption, repeat } from './repeat.ts'
import { loadPolicy, policyOption } from './tlog.ts'

type Options = AttestOptions & { rekor?: boolean; tiles?: string; every?: number }

async function exportTiles(folder: string, options: Options): Promise<void> {
  const [log, policy] = [await openLog(options), await loadPolicy(options)]
  let isFirst = true
  async function copy(signal?: AbortSignal): Promise<void> {
    const { checkpoint, added } = await copyLog(log.files({ signal }), folder, policy?.parsed)
    const { origin, size, root } = checkpoint
    if (isFirst || added > 0)
      report(options, { origin, size, root, added }, () => [
        `${folder} has ${count(size, 'row')}, ${added} of them new, with the root ${toHex(root)}`,
      ])
    isFirst = false
  }
  await repeat(copy, options.every)
}

export function defineExport(parent: Command): void {
  subcommand(
    parent,
    'export',
    'write every row to stdout as JSON lines, or the log to a folder as tiles, verifying each',
    'export --rekor > rekor.jsonl',
    'export --tiles /var/www/log --every 10',
  )
    .option('--rekor', "as Rekor's entries, with DSSE envelopes")
    .addOption(
      new Option(
        '--tiles <folder>',
        'make a copy that any static host can serve, or bring it up to date',
      ).conflicts(['rekor', 'jwks']),
    )
    .addOption(everyOption('with --tiles, keep the copy current, this often'))
    .addOption(policyOption())
    .action(async (options: Options) => {
      if (options.tiles !== undefined) return exportTiles(options.tiles, options)
      if (options.every || options.policy) throw new Refusal('USAGE', '--every and --policy need --tiles')
      for await (const [row, keys] of allRows(await openLog(options)))
        await printInStream(jsonLine(options.rekor ? rekorEntry(row, keys) : row.entry))
    })
}
