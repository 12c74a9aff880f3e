import type { Command } from 'commander'
import { toHex } from '../../core/bytes.ts'
import type { DataDirReport } from '../../node/data-dir/check.ts'
import type { RepairReport } from '../../node/data-dir/repair.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { dataDirOption, example, jsonOption, refuseToOverwrite } from '../options.ts'
import { count, report } from '../output.ts'
import { wholeOption } from '../whole-option.ts'

// The stores' code takes a second to load. Each command imports it as it runs, so that --help does not wait.
const DEFAULT_EPOCHS = 16

const listed = (counts: object): string =>
  Object.entries(counts)
    .map(([things, n]) => count(n, things.slice(0, -1)))
    .join(', ')

function describe({
  epoch,
  root,
  keys,
  verifiedEpochs,
  stores,
  services,
}: DataDirReport): (string | false)[] {
  const chain =
    epoch === null
      ? 'The store is whole, and holds no epoch yet.'
      : `The store is whole: its ${count(keys, 'key')} hash to the root of epoch ${epoch}, ${toHex(root)}, and the last ${count(verifiedEpochs, 'checkpoint')} verified.`
  const subjectOf = (name: string): string =>
    `The ${name.replace('/', ' ')} ${name.endsWith('s') ? 'are' : 'is'}`
  return [
    stores.includes('chain') && chain,
    ...Object.entries(services).map(([name, counts]) => `${subjectOf(name)} whole: ${listed(counts)}.`),
  ]
}

async function backup(target: string, options: NodeOptions): Promise<void> {
  refuseToOverwrite(target, 'name a new directory')
  const { backUp } = await import('../../node/data-dir/backup.ts')
  async function* dump(store: string): AsyncGenerator<Uint8Array> {
    yield* (await connect(options, { needsToken: true })).stream(
      `/v1/backup?store=${store}&mark=caller&epochs=stored`,
    )
  }
  const copy = await backUp({ dataDir: options.dataDir, dump }, target, DEFAULT_EPOCHS)
  report(options, { directory: target, ...copy }, () => [
    `Backed up ${copy.stores.join(', ')} to ${target}, ${copy.withKeys ? 'with' : 'without'} the keys. To restore, give it as --data-dir.`,
    ...describe(copy),
  ])
}

const AFTER_A_LOSS: Record<string, string> = {
  chain: 'The node fetches any later epochs from its peers.',
  history: 'The node builds it again from the chain.',
  pins: 'Check "joindag pin list" within an hour of the next start: blocks that no pin holds are then deleted.',
  anchors: 'Heads whose anchor receipts were lost are anchored again.',
  'evidence/log':
    'Sync with your other devices to fetch any ops that were lost; if it holds none, pair it again.',
}

function describeRepair({ repaired, keys, aside }: RepairReport): (string | null)[] {
  if (repaired.length + keys.length === 0 && !aside) return ['Nothing is damaged.']
  const signsNothing =
    'It may have lost entries, so it signs nothing at first; "joindag status" then says how to go on.'
  return [
    ...repaired.flatMap(({ store, problem, mayHaveLost, holds }) => [
      `Repaired ${store}: ${problem}.`,
      `  It holds ${listed(holds)}. ${mayHaveLost ? (AFTER_A_LOSS[store] ?? signsNothing) : 'Nothing was lost.'}`,
    ]),
    ...keys,
    aside && `The damaged files are in ${aside}. Delete that once all is well: nothing in it is ever erased.`,
  ]
}

async function acceptLoss(options: NodeOptions): Promise<void> {
  const { resumed } = await (await connect(options, { needsToken: true })).acceptLoss()
  const logs = resumed.filter((name) => name !== 'witness')
  report(options, { resumed }, () => [
    logs.length > 0 &&
      `The ${logs.join(' and the ')} are signed again. A client that saw a lost entry will report a rewritten log.`,
    resumed.includes('witness') && 'The witness cosigns again, from the checkpoints that it still has.',
    resumed.length === 0 && 'No log on this node was waiting, so nothing has changed.',
  ])
}

export function define(command: Command): void {
  example(command, 'joindag db check --data-dir d', 'joindag db backup copy --data-dir d')
  const stopped = (name: string, usage: string): Command =>
    example(command.command(name), usage).addOption(dataDirOption('the data directory').makeOptionMandatory())

  stopped('check', 'joindag db check --data-dir d --epochs all')
    .description("check every store of a stopped node or a mesh, down to each record's checksum and hash")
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
      const { checkDataDir } = await import('../../node/data-dir/check.ts')
      report(options, await checkDataDir(options.dataDir, options.epochs), describe)
    })

  example(
    talksToNode(command.command('backup <directory>'), { withToken: true }),
    'joindag db backup copy --data-dir d',
  )
    .description('copy a node, running or stopped, or a mesh into a new data directory, and check the copy')
    .action(backup)

  stopped('repair', 'joindag db repair --data-dir d')
    .description('save what can be saved from damaged stores, and set their files aside')
    .addOption(jsonOption())
    .action(async (options: { dataDir: string; json?: boolean }) => {
      const { repairDataDir } = await import('../../node/data-dir/repair.ts')
      report(options, await repairDataDir(options.dataDir), describeRepair)
    })

  example(
    talksToNode(command.command('accept-loss'), { withToken: true }),
    'joindag db accept-loss --data-dir d',
  )
    .description("let a restored node's logs sign again, though they may have lost entries")
    .action(acceptLoss)
}
