import type { Command } from 'commander'
import { randomBytes, toHex } from '../../core/bytes.ts'
import {
  address,
  epochLength,
  networkName,
  readNetworkFile,
  writeNetworkFile,
} from '../../files/network-file.ts'
import { listOf, parseGiven, whole } from '../../files/value-schemas.ts'
import type { NetworkConfig } from '../../net/network-config.ts'
import { MAX_EPOCH } from '../../protocol/constants.ts'
import { collect, example, jsonOption, refuseToOverwrite } from '../options.ts'
import { report } from '../output.ts'

interface Options {
  name?: string
  epochMs?: string
  epoch?: string
  bootstrap?: string[]
  force?: boolean
  json?: boolean
}

async function save(file: string, config: NetworkConfig, options: Options): Promise<void> {
  await writeNetworkFile(file, config)
  const { epoch, epochMs, opensAtMs } = config.schedule
  const opensAt = new Date(opensAtMs).toISOString()
  report(options, { file, name: config.name, epochMs, epoch, opensAt }, () => [
    `Wrote ${file}: epoch ${epoch} of "${config.name}" opens now, and each lasts ${epochMs} ms. Give every peer this file.`,
  ])
}

export function define(command: Command): void {
  example(command, 'joindag network init net.yaml --name lab')

  example(command.command('init <file>'), 'joindag network init net.yaml --name lab --epoch-ms 2000')
    .description('write a network file whose epoch 0 opens now')
    .option('--name <name>', "the network's name, which keeps it apart from others (default: a random one)")
    .option('--epoch-ms <ms>', "an epoch's length", '5000')
    .option('--bootstrap <multiaddr>', 'a peer that every node dials', collect)
    .option('--force', 'replace the file if it exists')
    .addOption(jsonOption())
    .action((file: string, options: Options) => {
      const name = parseGiven('--name', networkName, options.name ?? `net-${toHex(randomBytes(4))}`)
      const epochMs = parseGiven('--epoch-ms', epochLength, options.epochMs)
      const bootstrap = parseGiven('--bootstrap', listOf(address), options.bootstrap)
      if (!options.force) refuseToOverwrite(file, 'give another name, or --force to replace it')
      return save(file, { name, schedule: { epoch: 0, opensAtMs: Date.now(), epochMs }, bootstrap }, options)
    })

  example(command.command('rebase <file>'), 'joindag network rebase net.yaml --epoch 1201')
    .description('make an epoch open now, so that a network that was switched off has none to fill')
    .requiredOption('--epoch <n>', "the epoch after the highest of the peers' heads")
    .option('--epoch-ms <ms>', 'a new length for epochs')
    .addOption(jsonOption())
    .action(async (file: string, options: Options) => {
      const epoch = parseGiven('--epoch', whole(0, MAX_EPOCH), options.epoch)
      const config = await readNetworkFile(file)
      const epochMs = parseGiven('--epoch-ms', epochLength, options.epochMs ?? config.schedule.epochMs)
      await save(file, { ...config, schedule: { epoch, opensAtMs: Date.now(), epochMs } }, options)
    })
}
