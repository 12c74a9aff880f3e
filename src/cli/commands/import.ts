import { access } from 'node:fs/promises'
import type { Command } from 'commander'
import { toHex } from '../../core/bytes.ts'
import { verifyExport } from '../../files/export-file.ts'
import { readNetworkFile } from '../../files/network-file.ts'
import { explainFileError } from '../../files/text-file.ts'
import { GENESIS } from '../../protocol/epoch.ts'
import { ChainStore } from '../../store/chain-store.ts'
import { importChain } from '../../store/import-chain.ts'
import { ThreadPool } from '../../threads/thread-pool.ts'
import { dataDirOption, example, jsonOption } from '../options.ts'
import { count, ProgressLine, report } from '../output.ts'

async function importFile(
  file: string,
  options: { dataDir: string; network?: string; json?: boolean },
): Promise<void> {
  if (file !== '-')
    await access(file).catch((error) => Promise.reject(explainFileError(error, `read ${file}`)))
  const network = options.network ? (await readNetworkFile(options.network)).name : undefined
  const store = await ChainStore.open(options.dataDir, { network })
  const threads = new ThreadPool()
  const line = new ProgressLine()
  try {
    const imported = await importChain(store, verifyExport(file, GENESIS, threads), (epoch) =>
      line.show('Importing', `: epoch ${epoch}`),
    )
    const { head } = store
    line.clear()
    report(options, { imported, epoch: head?.epoch ?? null, root: head?.root ?? null }, () => [
      `Imported ${count(imported, 'epoch')}.${head ? ` The head is epoch ${head.epoch}, with root ${toHex(head.root)}.` : ''}`,
    ])
  } finally {
    line.clear()
    await threads.close()
    await store.close()
  }
}

export function define(command: Command): void {
  example(command, 'joindag import chain.jsonl --data-dir d')
    .argument('<file>', 'an export from genesis, or - for standard input')
    .addOption(dataDirOption("a stopped node's data directory, or a new one").makeOptionMandatory())
    .option('--network <file>', 'refuse a store of any other network')
    .addOption(jsonOption())
    .action(importFile)
}
