import type { Command } from 'commander'
import { apiUrl } from '../../client/endpoint.ts'
import { equal } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { decodeCheckpoint } from '../../protocol/checkpoint.ts'
import { type Anchor, formatAnchor, GENESIS } from '../../protocol/epoch.ts'
import type { EpochBytes } from '../../protocol/proved-epoch.ts'
import { ChainStore } from '../../store/chain-store.ts'
import { connect } from '../connect.ts'
import { dataDirOption, example, parsedOption } from '../options.ts'
import { jsonLine, note, printInStream } from '../output.ts'

interface Source {
  oldest: number
  last: number
  anchorAt(epoch: number): Anchor | Promise<Anchor>
  epochAt(epoch: number): EpochBytes | Promise<EpochBytes>
}

async function printChain({ oldest, last, anchorAt, epochAt }: Source): Promise<void> {
  const anchor = oldest > 0 ? await anchorAt(oldest) : null
  if (anchor)
    note(
      `History here begins at epoch ${oldest}, so verify this export with --anchor ${formatAnchor(anchor)}`,
    )
  let root = anchor?.root ?? GENESIS.prevRoot
  for (let epoch = anchor ? oldest + 1 : 0; epoch <= last; epoch++) {
    const { checkpoint, deltas } = await epochAt(epoch)
    const header = decodeCheckpoint(checkpoint)
    if (!equal(header.prevRoot, root))
      throw new Refusal('CHAIN_MOVED', `the node switched chains before epoch ${epoch}; export again`)
    root = header.root
    await printInStream(jsonLine({ checkpoint, deltas }))
  }
}

async function exportChain(options: { dataDir?: string; api?: string }): Promise<void> {
  if (options.api) {
    const node = await connect(options)
    const { oldestEpoch, head } = await node.status()
    return printChain({
      oldest: oldestEpoch,
      last: head?.epoch ?? -1,
      anchorAt: (epoch) => node.epoch(epoch),
      epochAt: (epoch) => node.checkpoint(epoch),
    })
  }
  if (!options.dataDir)
    throw new Refusal('USAGE', 'give the --data-dir of a stopped node, or the --api of a running one')
  const store = await ChainStore.open(options.dataDir, { mustExist: true })
  try {
    await printChain({
      oldest: store.oldest,
      last: store.head?.epoch ?? -1,
      anchorAt: (epoch) => store.entry(epoch)!,
      epochAt: (epoch) => store.epochBytes(epoch)!,
    })
  } finally {
    await store.close()
  }
}

export function define(command: Command): void {
  example(
    command,
    'joindag export --data-dir d > chain.jsonl',
    'joindag export --api 127.0.0.1:7700 > chain.jsonl',
  )
    .addOption(dataDirOption("a stopped node's data directory"))
    .addOption(parsedOption('--api <host:port>', "a running node's API", apiUrl))
    .action(exportChain)
}
