import type { Command } from 'commander'
import { toHex } from '../../core/bytes.ts'
import { verifyExport } from '../../files/export-file.ts'
import { type Anchor, openAfter, parseAnchor } from '../../protocol/epoch.ts'
import { ThreadPool } from '../../threads/thread-pool.ts'
import { example, jsonOption, parsedOption } from '../options.ts'
import { count, jsonLine, note, printInStream } from '../output.ts'

async function verify(file: string, options: { anchor?: Anchor; json?: boolean }): Promise<void> {
  const threads = new ThreadPool()
  let epochs = 0
  let deltas = 0
  try {
    for await (const proved of verifyExport(file, openAfter(options.anchor ?? null), threads)) {
      const { epoch, root, transcript, thresholds } = proved
      epochs++
      deltas += proved.deltas.length
      const text = `epoch ${epoch}  root ${toHex(root)}  ${count(proved.deltas.length, 'delta')}`
      await printInStream(options.json ? jsonLine({ epoch, root, transcript, thresholds }) : text)
    }
  } finally {
    await threads.close()
  }
  if (epochs === 0) note(`${file} holds no epoch, so nothing was verified. Did the export fail?`)
  else if (!options.json) note(`Valid: ${count(epochs, 'epoch')} with ${count(deltas, 'delta')}.`)
}

export function define(command: Command): void {
  example(command, 'joindag verify chain.jsonl --json', 'joindag export --data-dir d | joindag verify -')
    .argument('<file>', 'an export, or - for standard input')
    .addOption(
      parsedOption('--anchor <anchor>', 'start after this trusted anchor, in place of genesis', parseAnchor),
    )
    .addOption(jsonOption())
    .action(verify)
}
