import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises'
import { basename, dirname, join, resolve } from 'node:path'
import type { Command } from 'commander'
import { toHex } from '../../core/bytes.ts'
import { codeOf } from '../../core/refusal.ts'
import { dataFiles } from '../../files/data-dir.ts'
import { createSecret, readSecret } from '../../files/secret-file.ts'
import type { DataDirReport } from '../../node/services.ts'
import { restoreDump } from '../../store/backup.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { dataDirOption, example, jsonOption, refuseToOverwrite } from '../options.ts'
import { count, report } from '../output.ts'
import { wholeOption } from '../whole-option.ts'

const DEFAULT_EPOCHS = 16

/** The services take a second to load, and --help should not wait for them. */
const loadServices = (): Promise<typeof import('../../node/services.ts')> => import('../../node/services.ts')

function describe({ epoch, root, keys, verifiedEpochs, services }: DataDirReport): string[] {
  const chain =
    epoch === null
      ? 'The store is whole, and holds no epoch yet.'
      : `The store is whole: its ${count(keys, 'key')} hash to the root of epoch ${epoch}, ${toHex(root)}, and the last ${count(verifiedEpochs, 'checkpoint')} verified.`
  const listed = (counts: object): string =>
    Object.entries(counts)
      .map(([things, n]) => count(n, things.slice(0, -1)))
      .join(', ')
  return [
    chain,
    ...Object.entries(services).map(([name, counts]) => `The ${name} are whole: ${listed(counts)}.`),
  ]
}

function keyFilesIn(dataDir: string, services: { keyFiles?: string[] }[]): string[] {
  const { nodeKey, peerKey } = dataFiles(dataDir)
  const ofServices = services.flatMap(({ keyFiles = [] }) => keyFiles.map((name) => join(dataDir, name)))
  return [nodeKey, peerKey, ...ofServices].filter((path) => existsSync(path))
}

/** The copy gets its name only once it has passed a check, so a directory of that name is always whole. */
async function backup(target: string, options: NodeOptions): Promise<void> {
  refuseToOverwrite(target, 'name a new directory')
  const node = await connect(options, { needsToken: true })
  const { checkDataDir, markAsBackup, NODE_STORES, SERVICES } = await loadServices()
  await mkdir(dirname(resolve(target)), { recursive: true })
  const draft = await mkdtemp(`${resolve(target)}.partial-`)
  try {
    // An anchor receipt refers to a log's head and to an epoch, and the copy must hold both. The node keeps
    // writing, so the anchor receipts are copied first and the chain last.
    const stores: string[] = []
    for (const [store, format] of Object.entries(NODE_STORES).reverse()) {
      try {
        await restoreDump(node.stream(`/v1/backup?store=${store}`), join(draft, store), format)
        stores.push(store)
      } catch (error) {
        if (codeOf(error) !== 'STORE_UNUSED') throw error
        await rm(join(draft, store), { recursive: true })
      }
    }
    await markAsBackup(draft)
    const checked = await checkDataDir(draft, DEFAULT_EPOCHS)
    // Keys never cross the API, so they are copied only from a directory that this user can read.
    const keys = options.dataDir ? keyFilesIn(options.dataDir, SERVICES) : []
    for (const path of keys) createSecret(join(draft, basename(path)), await readSecret(path))
    await rename(draft, target)
    report(options, { directory: target, stores, withKeys: keys.length > 0, ...checked }, () => [
      `Backed up ${stores.join(', ')} to ${target}, ${keys.length > 0 ? 'with' : 'without'} the node's keys. To restore, give it as --data-dir.`,
      ...describe(checked),
    ])
  } finally {
    await rm(draft, { recursive: true, force: true })
  }
}

export function define(command: Command): void {
  example(command, 'joindag db check --data-dir d', 'joindag db backup copy --data-dir d')

  example(command.command('check'), 'joindag db check --data-dir d --epochs all')
    .description("recompute a stopped node's root, and those of its logs, from what it has stored")
    .addOption(dataDirOption("the node's data directory").makeOptionMandatory())
    .addOption(
      wholeOption(
        '--epochs <n>',
        'also verify this many of the latest checkpoints and log entries, or "all"',
        0,
        Number.MAX_SAFE_INTEGER,
        'all',
      ).default(DEFAULT_EPOCHS),
    )
    .addOption(jsonOption())
    .action(async (options: { dataDir: string; epochs: number; json?: boolean }) => {
      const { checkDataDir } = await loadServices()
      report(options, await checkDataDir(options.dataDir, options.epochs), describe)
    })

  example(
    talksToNode(command.command('backup <directory>'), { withToken: true }),
    'joindag db backup copy --data-dir d',
  )
    .description('copy a running node into a new data directory, and check the copy')
    .action(backup)
}
