import type { Command } from 'commander'
import { pause } from '../../client/source.ts'
import { equal, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { listing, ProgressLine, report } from '../output.ts'

async function list(options: NodeOptions): Promise<void> {
  const { rivals } = await (await connect(options)).status()
  const rows = rivals.map(({ forkEpoch, transcript }) => [forkEpoch, toHex(transcript)])
  report(options, rivals, () => listing(['FORKS AT', 'TRANSCRIPT'], rows, 'No rival chain is known.'))
}

async function switchTo(prefix: string | undefined, options: NodeOptions): Promise<void> {
  const node = await connect(options, { needsToken: true })
  const wanted = prefix?.trim().toLowerCase().replace(/^0x/, '') ?? ''
  const [rival, ...others] = (await node.status()).rivals.filter(({ transcript }) =>
    toHex(transcript).startsWith(wanted),
  )
  if (!rival) throw new Refusal('RIVAL_UNKNOWN', 'the node reports no such rival; see "joindag fork list"')
  if (others.length > 0)
    throw new Refusal(
      'USAGE',
      'there are several rivals; name one by its transcript, from "joindag fork list"',
    )
  await node.switchFork(rival.transcript)

  const line = new ProgressLine()
  for (let isListed = true; isListed; ) {
    line.show('Fetching and verifying the rival chain')
    const status = await node.status()
    isListed = status.rivals.some(({ transcript }) => equal(transcript, rival.transcript))
    if (isListed) await pause(status.clock.epochMs)
  }
  line.clear()
  if (!equal((await node.epoch(rival.forkEpoch)).transcript, rival.transcript)) {
    throw new Refusal(
      'RIVAL_GONE',
      'no peer supplies that chain now, or it is no longer the better one; nothing was undone',
    )
  }
  report(options, rival, () => [
    `Switched: the chain now follows the rival from epoch ${rival.forkEpoch} on.`,
  ])
}

export function define(command: Command): void {
  example(talksToNode(command, { withToken: true }), 'joindag fork list', 'joindag fork switch --data-dir d')
  command.configureHelp({ showGlobalOptions: true })
  example(command.command('list', { isDefault: true }), 'joindag fork list --json')
    .description('list the better chains that the node does not follow, because they would undo final epochs')
    .action(() => list(command.opts()))
  example(command.command('switch [transcript]'), 'joindag fork switch 3fa9 --data-dir d')
    .description('undo those epochs, and follow the rival')
    .action((prefix: string | undefined) => switchTo(prefix, command.opts()))
}
