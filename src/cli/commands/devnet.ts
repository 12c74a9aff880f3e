import { relative } from 'node:path'
import type { Command } from 'commander'
import { DEFAULT_API, DEFAULT_ENCLAVE_API, formatEndpoint, parseEndpoint } from '../../client/endpoint.ts'
import { Refusal } from '../../core/refusal.ts'
import { ENCLAVES } from '../../logs/enclave/service.ts'
import { isWebSocket } from '../../net/address.ts'
import { type Devnet, type DevnetOptions, startDevnet } from '../../node/devnet.ts'
import { LOCAL_EPOCH_MS } from '../../node/own-network.ts'
import { epochInfo } from '../../node/routes/chain.ts'
import { eventsOf } from '../../node/routes/events.ts'
import { MAX_NOTARIES } from '../../protocol/notaries/set.ts'
import { reportEvent } from '../events.ts'
import { keepHeapSmall } from '../heap.ts'
import { interrupted } from '../interrupt.ts'
import { dataDirOption, example, jsonOption, parsedOption } from '../options.ts'
import { note, report, table } from '../output.ts'
import { wholeOption } from '../whole-option.ts'

type Count = 'peers' | 'builders' | 'notaries'

/** How to call this program from another terminal in the same folder. */
function programName(): string {
  const script = process.argv[1] ?? ''
  if (process.env.npm_command === 'exec' || process.env.npm_lifecycle_event === 'start') return 'npx joindag'
  if (!script.endsWith('.js')) return 'joindag'
  const path = [relative('.', script), script].find((candidate) => !candidate.startsWith('..'))!
  return `node ${/^[\w./-]+$/.test(path) ? path : JSON.stringify(path)}`
}

function introduce({ nodes, networkFile }: Devnet, options: DevnetOptions & { json?: boolean }): void {
  const peers = nodes.map(({ api, peer }) => ({
    api,
    builder: peer.setup.settings.builder,
    notary: peer.setup.settings.notary,
    address: peer.network.addresses[0]!,
    webSocket: peer.network.addresses.find(isWebSocket)!,
  }))
  const commandOn = (api: string, words: string): string =>
    `  ${programName()} ${words}${api === DEFAULT_API ? '' : ` --api ${api}`}`
  const enclaveApi = nodes[0]!.running(ENCLAVES)!.address
  report(options, { event: 'started', networkFile, peers, enclaveApi }, () => [
    `A devnet is running, with an epoch every ${options.epochMs} ms. Its state is in ${options.dataDir}, and Ctrl-C stops it.`,
    '',
    ...table(
      peers.map(({ api, builder, notary, address }, i) => [
        `  peer ${i + 1}`,
        notary ? 'notary' : builder ? 'builder' : '',
        `http://${api}`,
        address,
      ]),
    ),
    '',
    'In another terminal, write to one peer and read from another:',
    '',
    commandOn(peers[0]!.api, 'put log demo chat "hello, world"'),
    commandOn(peers.at(-1)!.api, 'get log demo chat'),
    commandOn(peers[0]!.api, 'status'),
    '',
    `Or open the explorer: http://${peers[0]!.api}`,
    `A web page reaches it with LightClient.open({ network: 'http://${peers[0]!.api}/v1/network' })`,
    `Peer 1 also keeps an attestation log, and hosts enclaves and a Registry at http://${enclaveApi}`,
    '',
  ])
}

function printEpochs({ nodes, firstEpoch }: Devnet, options: { json?: boolean }): void {
  const { peer } = nodes[0]!
  const { store } = peer.setup
  // Some epochs may have passed while the later peers were starting.
  for (let epoch = firstEpoch; epoch < peer.engine.chain.open.epoch; epoch++)
    reportEvent(options, { name: 'head', data: epochInfo(store.entry(epoch)!) })
  peer.subscribe((notice) => {
    if (notice.kind === 'advanced' || notice.kind === 'certified')
      for (const event of eventsOf(notice)) reportEvent(options, event)
  })
}

export function define(command: Command): void {
  const endpoint = (text: string): string => formatEndpoint(parseEndpoint(text))
  example(command, 'joindag devnet', 'joindag devnet --notaries 4', 'joindag devnet --peers 5 --epoch-ms 500')
    .addOption(dataDirOption('where its state is kept').default('.devnet'))
    .addOption(wholeOption('--peers <n>', 'how many peers (default: 3, or one for each notary)', 1, 32))
    .addOption(wholeOption('--builders <n>', 'how many of them build (default: 2)', 1, 32))
    .addOption(
      wholeOption(
        '--notaries <n>',
        'how many of them are notaries, who alone then build',
        1,
        MAX_NOTARIES,
      ).conflicts('builders'),
    )
    .addOption(wholeOption('--epoch-ms <ms>', "an epoch's length", 50, 3_600_000).default(LOCAL_EPOCH_MS))
    .addOption(
      parsedOption(
        '--api <host:port>',
        `the first peer's API; the others follow it (default: ${DEFAULT_API}, if free)`,
        endpoint,
      ).env('JOINDAG_API'),
    )
    .addOption(
      parsedOption(
        '--enclave-api <host:port>',
        `the first peer's enclave API (default: ${DEFAULT_ENCLAVE_API}, if free)`,
        endpoint,
      ),
    )
    .addOption(jsonOption())
    .action(
      async (given: Omit<DevnetOptions, Count> & Partial<Record<Count, number>> & { json?: boolean }) => {
        const { notaries = 0, peers = Math.max(3, notaries), builders = Math.min(2, peers) } = given
        const options = { ...given, peers, builders, notaries }
        if (Math.max(builders, notaries) > peers)
          throw new Refusal(
            'USAGE',
            `--${notaries > 0 ? 'notaries' : 'builders'} must not be more than --peers`,
          )
        keepHeapSmall()
        const signal = interrupted()
        const devnet = await startDevnet(options, signal)
        if (!signal.aborted) {
          introduce(devnet, options)
          printEpochs(devnet, options)
        }
        await devnet.stopped
        note('Stopped. The next start goes on from here.')
      },
    )
}
