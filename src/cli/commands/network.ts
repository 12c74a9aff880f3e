import type { Command } from 'commander'
import { randomBytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { readNetworkFile, writeNetworkFile } from '../../files/network-file.ts'
import type { NetworkConfig } from '../../net/network-config.ts'
import { address, epochLength, networkName } from '../../net/network-text.ts'
import { Clock } from '../../protocol/clock.ts'
import { MAX_EPOCH } from '../../protocol/constants.ts'
import { NotarySet } from '../../protocol/notaries/set.ts'
import { listOf, parseGiven, whole } from '../../runtime/value-schemas.ts'
import { notariesGiven, notaryOption } from '../notary-option.ts'
import { collect, example, jsonOption, refuseToOverwrite } from '../options.ts'
import { count, report } from '../output.ts'

interface Options {
  name?: string
  epochMs?: string
  epoch?: string
  bootstrap?: string[]
  notary?: string[]
  from?: string
  force?: boolean
  json?: boolean
}

function describeNotaries({ notaries, schedule }: NetworkConfig): string | undefined {
  if (!notaries) return undefined
  const { keys, quorum, from } = new NotarySet(notaries)
  const start =
    from > 0
      ? ` from epoch ${from}, which opens at ${new Date(new Clock(schedule).opensAtMs(from)).toISOString()}`
      : ''
  const spare =
    keys.length > quorum ? '' : ' If one stops, nothing becomes final; it takes four to spare one.'
  return `It names ${count(keys.length, 'notary', 'notaries')}${start}. A certificate needs ${quorum}.${spare}`
}

async function save(
  file: string,
  config: NetworkConfig,
  options: Options,
  { opensNow = true } = {},
): Promise<void> {
  await writeNetworkFile(file, config)
  const { name, schedule, notaries } = config
  const { epoch, epochMs, opensAtMs } = schedule
  const opensAt = new Date(opensAtMs).toISOString()
  const clock = opensNow ? `: epoch ${epoch} of "${name}" opens now, and each lasts ${epochMs} ms` : ''
  report(
    options,
    { file, name, epochMs, epoch, opensAt, notaries: notaries?.keys, notariesFrom: notaries?.from },
    () => [`Wrote ${file}${clock}. Give every peer this file.`, describeNotaries(config)],
  )
}

async function notarise(file: string, options: Options): Promise<void> {
  const notaries = {
    keys: notariesGiven(options.notary!),
    from: parseGiven('--from', whole(0, MAX_EPOCH), options.from),
  }
  const config = await readNetworkFile(file)
  const now = new Clock(config.schedule).epochAt(Date.now())
  if (config.notaries && !options.force)
    throw new Refusal(
      'FILE_EXISTS',
      `${file} names notaries already; change them with "joindag notary hand-over", or give --force`,
    )
  if (notaries.from <= now && !options.force)
    throw new Refusal(
      'USAGE',
      `epoch ${now} is open now; give a later --from, which leaves every operator time to restart`,
    )
  await save(file, { ...config, notaries }, options, { opensNow: false })
}

export function define(command: Command): void {
  example(command, 'joindag network init net.yaml --name lab')

  example(command.command('init <file>'), 'joindag network init net.yaml --name lab --epoch-ms 2000')
    .description('write a network file whose epoch 0 opens now')
    .option('--name <name>', "the network's name, which keeps it apart from others (default: a random one)")
    .option('--epoch-ms <ms>', "an epoch's length", '5000')
    .option('--bootstrap <multiaddr>', 'a peer that every node dials', collect)
    .addOption(notaryOption("a notary's public key; with none, the network is open"))
    .option('--force', 'replace the file if it exists')
    .addOption(jsonOption())
    .action((file: string, options: Options) => {
      const name = parseGiven('--name', networkName, options.name ?? `net-${toHex(randomBytes(4))}`)
      const epochMs = parseGiven('--epoch-ms', epochLength, options.epochMs)
      const bootstrap = parseGiven('--bootstrap', listOf(address), options.bootstrap)
      const notaries = options.notary && { keys: notariesGiven(options.notary), from: 0 }
      if (!options.force) refuseToOverwrite(file, 'give another name, or --force to replace it')
      return save(
        file,
        { name, schedule: { epoch: 0, opensAtMs: Date.now(), epochMs }, bootstrap, notaries },
        options,
      )
    })

  example(
    command.command('notarise <file>'),
    'joindag network notarise net.yaml --from 90000 --notary "$A,$B,$C,$D"',
  )
    .description('give an open network notaries, who serve from a later epoch')
    .addOption(notaryOption("a notary's public key").makeOptionMandatory())
    .requiredOption('--from <epoch>', 'the first epoch that they certify')
    .option('--force', 'allow an epoch that has passed, or a file that names notaries already')
    .addOption(jsonOption())
    .action(notarise)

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
