import type { Command } from 'commander'
import type { Status } from '../../client/node-api.ts'
import { toHex } from '../../core/bytes.ts'
import { CATEGORIES, CATEGORY_NAMES } from '../../protocol/constants.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { count, report, table } from '../output.ts'

function describeSync({ synced, syncTarget, peers, open, clock }: Status): string {
  if (!synced && syncTarget !== null) return `syncing: epoch ${open.epoch} of ${syncTarget}`
  if (!synced) return peers === 0 && clock.dueInMs < 0 ? 'not synced, with no peers' : 'not synced'
  return clock.epoch - open.epoch > 1
    ? `synced, but the clock is at epoch ${clock.epoch}: is a builder running?`
    : 'synced'
}

function describe(status: Status): string[] {
  const { head, open, clock } = status
  const each = (show: (category: 0 | 1 | 2) => string | number): string =>
    CATEGORIES.map((category) => `${CATEGORY_NAMES[category]} ${show(category)}`).join(', ')
  const due = `${(Math.abs(clock.dueInMs) / 1000).toFixed(1)} s`
  return table([
    [
      'network',
      `${status.network}, as a ${status.builder ? 'builder' : 'peer'} with ${count(status.peers, 'peer')}`,
    ],
    ['state', describeSync(status)],
    ...status.addresses.map((address) => ['address', address]),
    ['head', head ? `epoch ${head.epoch}, with history from ${status.oldestEpoch}` : 'none yet'],
    ...(head
      ? [
          ['root', toHex(head.root)],
          ['transcript', toHex(head.transcript)],
        ]
      : []),
    ['open', `epoch ${open.epoch}, ${clock.dueInMs >= 0 ? `due in ${due}` : `due ${due} ago`}`],
    ['thresholds', each((category) => open.thresholds[category])],
    ['buffered', each((category) => `${status.buffered[category]}/${status.bufferBounds[category]}`)],
    ['outbox', `${status.pendingWrites} pending`],
    ['back ends', `hashes by ${status.backends.hash}, signatures by ${status.backends.signature}`],
    ...status.rivals.map(({ forkEpoch }) => [
      'RIVAL',
      `a better chain forks at final epoch ${forkEpoch}; see "joindag fork"`,
    ]),
  ])
}

export function define(command: Command): void {
  example(talksToNode(command), 'joindag status --api 127.0.0.1:7700').action(
    async (options: NodeOptions) => {
      report(options, await (await connect(options)).status(), describe)
    },
  )
}
