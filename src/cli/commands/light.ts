import { type Command, Option } from 'commander'
import { LightClient } from '../../client/light/light-client.ts'
import { toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { address } from '../../net/network-text.ts'
import { type Anchor, formatAnchor } from '../../protocol/epoch.ts'
import { signalKey } from '../../protocol/transition.ts'
import { listOf, parseGiven } from '../../runtime/value-schemas.ts'
import type { Access } from '../access.ts'
import { collect, dataDirOption, example, jsonOption } from '../options.ts'
import { count, note, ProgressLine, report } from '../output.ts'
import { loadProof } from '../proof-file.ts'
import { anchorOption, epochOption } from '../trust-options.ts'
import { wholeOption } from '../whole-option.ts'
import { define as defineDiffusion } from './diffusion.ts'
import { define as defineFetch } from './fetch.ts'
import { define as defineFollow } from './follow.ts'
import { define as defineGet } from './get.ts'
import { define as defineHistory } from './history.ts'
import { define as defineLatest } from './latest.ts'
import { define as definePut } from './put.ts'

interface Options {
  network: string
  peer?: string[]
  dataDir?: string
  anchor?: Anchor
  sync?: 'snapshot' | 'full'
  maxAgeMs?: number
  allowStale?: boolean
  reorgWindow?: number
  finalityMs?: number
  epoch?: number
  json?: boolean
}

const MOST = Number.MAX_SAFE_INTEGER
const ageText = (ageMs: number): string => `${(ageMs / 1000).toFixed(1)} s old`

async function withLightClient<T>(options: Options, work: (client: LightClient) => Promise<T>): Promise<T> {
  const line = new ProgressLine()
  const client = await LightClient.open({
    ...options,
    peers: parseGiven('--peer', listOf(address), options.peer ?? process.env.JOINDAG_PEERS),
    maxAgeMs: options.allowStale ? Infinity : options.maxAgeMs,
    onProgress: (epoch, target) =>
      epoch < target ? line.show('Verifying the chain', `: epoch ${epoch} of ${target}`) : line.clear(),
    onWarning: (message) => note(`Warning: ${message}`),
  })
  try {
    return await work(client)
  } finally {
    line.clear()
    await client.close()
  }
}

const LIGHT_ACCESS: Access = {
  addOptions: (command) =>
    command
      .addOption(
        new Option('--network <file>', 'the network file, or its URL')
          .env('JOINDAG_NETWORK')
          .makeOptionMandatory(),
      )
      .option(
        '--peer <multiaddr>',
        'a peer to ask; one honest one among several is enough (env: JOINDAG_PEERS)',
        collect,
      )
      .addOption(dataDirOption('where to keep recent heads, so that the next run fetches only new epochs'))
      .addOption(anchorOption('follow from this trusted anchor, in place of genesis').env('JOINDAG_ANCHOR'))
      .addOption(
        new Option(
          '--sync <mode>',
          'with notaries: start from their latest certificate (the default), or verify from genesis',
        ).choices(['snapshot', 'full']),
      )
      .addOption(
        wholeOption(
          '--max-age-ms <ms>',
          'refuse an older head or certificate (default: five epochs, and at least 3000)',
          1,
        ),
      )
      .option('--allow-stale', 'accept a head or certificate of any age')
      .addOption(wholeOption('--reorg-window <epochs>', 'as for "joindag run"', 0, MOST, 'unbounded'))
      .addOption(wholeOption('--finality-ms <ms>', 'as for "joindag run"', 1, MOST, 'none'))
      .addOption(jsonOption()),
  example: (words) => `joindag light ${words} --network net.yaml --peer /ip4/127.0.0.1/tcp/7701`,
  use: (options, work) => withLightClient(options as Options, work),
  reach: (client) => (client as LightClient).sync(),
  provenance(client) {
    const { ageMs, verifiedEpochs, finalEpoch } = (client as LightClient).head
    const certified = finalEpoch === null ? '' : ` The notaries have certified epoch ${finalEpoch}.`
    return {
      fields: { rootFrom: 'light', ageMs, verifiedEpochs, finalEpoch },
      sentence: `This client verified the chain to that root; its head is ${ageText(ageMs)}.${certified}`,
    }
  },
}

export function define(command: Command): void {
  example(command, LIGHT_ACCESS.example('get log demo chat'))
  defineGet(
    command.command('get').description('read a key against a root that this client has verified'),
    LIGHT_ACCESS,
  )
  definePut(
    command.command('put').description('mine a write, send it to every peer, and prove that it was included'),
    LIGHT_ACCESS,
  )
  const add = (name: string, summary: string): Command => command.command(name).description(summary)
  defineHistory(add('history', 'list the ops at a key or of a writer, merged from every peer'), LIGHT_ACCESS)
  defineLatest(
    add('latest', "print a writer's last op at a key, from whichever peer has the newest"),
    LIGHT_ACCESS,
  )
  defineFollow(add('follow', 'print that history, and then each op as it lands'), LIGHT_ACCESS)
  defineFetch(
    add('fetch', 'get a published file or folder from the peers, checking every block'),
    LIGHT_ACCESS,
  )
  defineDiffusion(
    command.command('diffusion').description("compute a vertex's potential from proved signals"),
    LIGHT_ACCESS,
  )

  example(LIGHT_ACCESS.addOptions(command.command('check <file>')), LIGHT_ACCESS.example('check event.json'))
    .description('check a saved receipt or anchored proof, of any age, against the chain')
    .action(async (file: string, options: Options) => {
      const { checkSaved, claimedRoot } = await import('../saved-proofs.ts')
      const saved = await loadProof(file)
      const { result, lines, included } = await checkSaved(saved, () => claimedRoot(saved))
      if (!included)
        throw new Refusal('USAGE', 'this proof holds no receipt; give it to "joindag proof check"')
      // A delta's SIG key stays in the state for good, so the head's root serves for any epoch.
      const { value, epoch, root } = await withLightClient(options, (client) =>
        client.get(signalKey(included.epoch, included.deltaId)),
      )
      if (!value) throw new Refusal('NOT_INCLUDED', "this network's chain does not include the proof's delta")
      report(options, { valid: true, epoch, root, ...result }, () => [
        ...lines,
        `Valid: this client verified the chain to epoch ${epoch}, and it includes that delta.`,
      ])
    })

  example(LIGHT_ACCESS.addOptions(command.command('status')), LIGHT_ACCESS.example('status'))
    .description('catch up, and print the verified head and its age')
    .action((options: Options) =>
      withLightClient(options, async (client) => {
        report(options, await client.sync(), ({ epoch, root, ageMs, verifiedEpochs, finalEpoch }) => [
          `epoch ${epoch ?? 'none'}  root ${toHex(root)}  ${ageText(ageMs)}  (${count(verifiedEpochs, 'epoch')} verified just now)`,
          finalEpoch !== null && `final up to epoch ${finalEpoch}`,
        ])
      }),
    )

  example(LIGHT_ACCESS.addOptions(command.command('anchor')), LIGHT_ACCESS.example('anchor --epoch 12'))
    .description('print an anchor that this client has verified')
    .addOption(epochOption('the epoch (default: the latest that is settled)'))
    .action((options: Options) =>
      withLightClient(options, async (client) => {
        const epoch = options.epoch ?? (await client.sync()).settledEpoch
        if (epoch === null)
          throw new Refusal('EPOCH_UNKNOWN', 'no epoch is settled yet; wait for one, or give --epoch')
        const anchor = await client.anchor(epoch)
        report(options, { ...anchor, anchor: formatAnchor(anchor) }, (result) => [result.anchor])
      }),
    )
}
