import { once } from 'node:events'
import { type Command, Option } from 'commander'
import { Refusal } from '../../core/refusal.ts'
import { Mesh } from '../../logs/evidence/mesh.ts'
import type { DeviceInfo } from '../../logs/evidence/pairing.ts'
import { SANITIZE_RULES } from '../../logs/evidence/rules/sanitize.ts'
import type { Synced } from '../../logs/evidence/sync/session.ts'
import { address } from '../../net/network-text.ts'
import { listOf, oneOf, parseGiven, parseTime, type Schema, someText } from '../../runtime/value-schemas.ts'
import { interrupted } from '../interrupt.ts'
import { parsedOption, repeatedOption } from '../options.ts'
import { count, jsonLine, note, print, report, table } from '../output.ts'
import { loadJson } from '../proof-file.ts'
import { dataDirOf, type MeshOptions, openMesh, subcommand } from './access.ts'

interface PairOptions extends MeshOptions {
  accept?: string
  name?: string
  only?: string
  predicates?: string
  from?: number
  until?: number
  sanitize?: string
  readOnly?: boolean
}

const INVITATION_OPTIONS = ['name', 'only', 'predicates', 'from', 'until', 'sanitize', 'readOnly']

function describeDevices(devices: DeviceInfo[]): string[] {
  return table(
    devices.map(({ node, name, scope: { actions, caveats }, isRevoked, isSelf }) => [
      name,
      node,
      [
        isSelf && 'this device',
        isRevoked && 'revoked',
        !actions.includes('write') && 'read-only',
        ...Object.entries(caveats).map(([caveat, values]) => `${caveat}: ${values.join(' ')}`),
      ]
        .filter(Boolean)
        .join(', '),
    ]),
  )
}

async function pair(node: string | undefined, options: PairOptions): Promise<void> {
  if ((node === undefined) === (options.accept === undefined))
    throw new Refusal(
      'USAGE',
      'give the new device\'s key, from its "init --join"; or on that device, --accept',
    )
  const mesh = await openMesh(options)
  if (options.accept !== undefined) {
    await mesh.accept(await loadJson(options.accept, 'what "joindag evidence pair" printed'))
    return report(options, { user: mesh.user, devices: mesh.devices }, ({ user }) => [
      `This device is in the mesh of ${user}. Now sync it.`,
    ])
  }
  const list = <T>(flag: string, item: Schema<T>, text?: string): T[] | undefined =>
    text === undefined ? undefined : parseGiven(flag, listOf(item), text)
  const { from, until } = options
  const invitation = await mesh.invite(node!, {
    name: options.name,
    actions: options.readOnly ? ['read'] : undefined,
    source_types: list('--only', someText, options.only)?.map((type) =>
      type.replace(/^(calendar|contact|file|photo)s$/, '$1'),
    ),
    predicates: list('--predicates', someText, options.predicates),
    time_range: (from ?? until) === undefined ? undefined : [from ?? 0, until ?? 2 ** 48],
    sanitize: list('--sanitize', oneOf(...SANITIZE_RULES), options.sanitize),
  })
  print(jsonLine(invitation))
  note('On the new device, give that to "joindag evidence pair --accept".')
}

function showSync(options: MeshOptions, synced: Synced): void {
  const { name, sent, received, fetched, waiting, refused } = synced
  for (const { id, reason } of refused) note(`Refused ${id ? `op ${id}` : 'an op'}: ${reason}`)
  if (waiting > 0)
    note(
      `${count(waiting, 'op')} must wait: a device's clock is over an hour ahead, or their supports are elsewhere.`,
    )
  report(options, synced, () => [
    `Synced with ${name}: sent ${count(sent, 'op')}, took ${received}, and fetched the bytes of ${count(fetched, 'item')}.`,
  ])
}

async function listen(addresses: string[], options: MeshOptions): Promise<void> {
  const [signal, dataDir] = [interrupted(), dataDirOf(options)]
  const mesh = await Mesh.open(dataDir)
  await mesh.close()
  mesh.device.grant()
  const { listenForSync } = await import('../../logs/evidence/sync/peers.ts')
  const listener = await listenForSync(dataDir, {
    listen: addresses,
    onSync: (outcome) =>
      outcome instanceof Error ? note(`No sync: ${outcome.message}`) : showSync(options, outcome),
  })
  report(options, { addresses: listener.addresses }, () =>
    listener.addresses.map((own) => `On another device: joindag evidence sync --peer ${own}`),
  )
  if (!signal.aborted) await once(signal, 'abort')
  await listener.stop()
}

export function defineDevices(parent: Command): void {
  subcommand(
    parent,
    'pair [key]',
    'let in the device with this key, and print its invitation; or on that device, accept one',
    'pair "$KEY" --name tablet --only calendar > invitation.json',
    'pair --accept invitation.json',
  )
    .addOption(
      new Option('--accept <file>', 'join the mesh that this invitation is to').conflicts(INVITATION_OPTIONS),
    )
    .option('--name <name>', "the new device's name")
    .option(
      '--only <types>',
      'only these source types, and what comes from them alone: calendar, contact, file, photo',
    )
    .option('--predicates <names>', 'only claims with these predicates')
    .addOption(parsedOption('--from <time>', 'only ops written from this time on', parseTime))
    .addOption(parsedOption('--until <time>', 'only ops written up to this time', parseTime))
    .option('--sanitize <rules>', `hide from it: ${SANITIZE_RULES.join(', ')}`)
    .option('--read-only', 'it may not write, forget, or pair others')
    .action(pair)

  subcommand(parent, 'devices', "list the mesh's devices and their limits", 'devices').action(
    async (options: MeshOptions) => report(options, (await openMesh(options)).devices, describeDevices),
  )

  subcommand(
    parent,
    'revoke <device>',
    'put out a device, by its name or key, and all that it has paired',
    'revoke tablet',
  ).action(async (device: string, options: MeshOptions) => {
    report(options, await (await openMesh(options)).revoke(device), describeDevices)
    note('It keeps what it has. Sync your other devices now: until then, they still answer it.')
  })

  subcommand(
    parent,
    'sync',
    'exchange ops and bytes with another device, or wait for others to',
    'sync --listen /ip4/0.0.0.0/tcp/7900',
    'sync --peer /ip4/127.0.0.1/tcp/7900',
  )
    .addOption(repeatedOption('--peer <multiaddr>', 'a device that listens'))
    .addOption(
      repeatedOption('--listen <multiaddr>', 'answer other devices here, until Ctrl-C').conflicts('peer'),
    )
    .action(async (options: MeshOptions & { peer?: string[]; listen?: string[] }) => {
      if (options.listen) return listen(parseGiven('--listen', listOf(address), options.listen), options)
      if (!options.peer)
        throw new Refusal('USAGE', 'give --listen on one device, and its address as --peer on the other')
      const [peers, mesh] = [parseGiven('--peer', listOf(address), options.peer), await openMesh(options)]
      for (const peer of peers) {
        const synced = await mesh.sync(peer)
        showSync(options, synced)
        const failure = synced.refused.find(({ code }) => code === 'INTEGRITY_FAILURE')
        if (failure) throw new Refusal(failure.code, failure.reason)
      }
    })
}
