import type { Command } from 'commander'
import { parseCid } from '../../client/files/nodes.ts'
import type { PinInfo, PinRequest } from '../../client/node-api.ts'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { waitForPin } from '../../files/publish.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { writerOption } from '../history.ts'
import { example, type Help, subcommandOf } from '../options.ts'
import { listing, report } from '../output.ts'
import { sizeText, withProgress } from '../transfer.ts'

interface Options extends NodeOptions {
  name?: string
  writer?: Bytes
  wait?: boolean
}

function requestOf(cid: string | undefined, { name, writer }: Options): PinRequest {
  if (cid !== undefined && name === undefined && !writer && parseCid(cid)) return { cid }
  if (cid === undefined && name !== undefined && writer) return { name, writer }
  throw new Refusal('USAGE', 'give a CID, or else --name with --writer')
}

function stateOf({ state, cid, bytes, totalBytes, problem }: PinInfo): string {
  if (state === 'kept') return `kept, ${sizeText(bytes)}`
  if (!cid && !problem) return 'nothing is published under that name yet'
  return problem?.message ?? `fetching, ${sizeText(bytes)} of ${sizeText(totalBytes)}`
}

async function add(cid: string | undefined, options: Options): Promise<void> {
  const request = requestOf(cid, options)
  const node = await connect(options, { needsToken: true })
  const first = await node.addPin(request)
  const pin =
    options.wait && first.cid
      ? await withProgress('Fetching', (transfer) => waitForPin(node, first, transfer))
      : first
  report(options, pin, () => [
    `Pinned${pin.cid ? ` ${pin.cid}` : ''}: ${stateOf(pin)}.`,
    pin.writer && 'The node will keep whatever that writer publishes next under that name, in its place.',
  ])
}

async function remove(cid: string | undefined, options: Options): Promise<void> {
  const request = requestOf(cid, options)
  await (await connect(options, { needsToken: true })).removePin(request)
  report(options, { removed: true }, () => [
    'Unpinned. Its blocks are deleted, unless another pin holds them.',
  ])
}

async function list(options: Options): Promise<void> {
  report(
    options,
    await (await connect(options, { needsToken: true })).pins(),
    ({ pins, usedBytes, quotaBytes }) => [
      ...listing(
        ['CID', 'NAME', 'STATE'],
        pins.map((pin) => [
          pin.cid ?? '',
          `${pin.label}${pin.writer ? ` by ${toHex(pin.writer)}` : ''}`,
          stateOf(pin),
        ]),
        'Nothing is pinned.',
      ),
      `${sizeText(usedBytes)} used${quotaBytes === null ? '' : ` of ${sizeText(quotaBytes)}`}.`,
    ],
  )
}

export function define(command: Command): void {
  example(command, 'joindag pin add "$CID" --data-dir d', 'joindag pin list --data-dir d')
  const subcommand = (...help: Help): Command =>
    talksToNode(subcommandOf(command, ...help), { withToken: true })
  const ofOnePin = (...help: Help): Command =>
    subcommand(...help)
      .option('--name <name>', 'whatever --writer last published under this name')
      .addOption(writerOption("the publisher's public key"))

  ofOnePin(
    'add [cid]',
    'have the node fetch a file and keep it',
    'add --name home --writer "$KEY" --data-dir d',
  )
    .option('--no-wait', 'do not wait until the node has it all')
    .action(add)
  ofOnePin(
    'remove [cid]',
    'stop keeping a file that was published or pinned',
    'remove "$CID" --data-dir d',
  ).action(remove)
  subcommand('list', 'list what the node keeps, and the disk that it takes', 'list --data-dir d').action(list)
}
