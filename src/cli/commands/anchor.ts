import type { Command } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { formatAnchor } from '../../protocol/epoch.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { report } from '../output.ts'
import { epochOption } from '../trust-options.ts'

export function define(command: Command): void {
  talksToNode(command).addOption(epochOption('the epoch (default: the latest that is settled)'))
  example(command, 'joindag run --data-dir new --network net.yaml --anchor "$(joindag anchor)"').action(
    async (options: NodeOptions & { epoch?: number }) => {
      const node = await connect(options)
      const wanted = options.epoch ?? (await node.status()).settledEpoch
      if (wanted === null)
        throw new Refusal('EPOCH_UNKNOWN', 'no epoch is settled yet; wait for one, or give --epoch')
      const { epoch, root, transcript, thresholds } = await node.epoch(wanted)
      const anchor = { epoch, root, transcript, thresholds }
      report(options, { ...anchor, anchor: formatAnchor(anchor) }, (result) => [result.anchor])
    },
  )
}
