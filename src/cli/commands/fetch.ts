import { type Command, Option } from 'commander'
import type { Client } from '../../client/client.ts'
import { listFiles, resolveName } from '../../client/files/reading.ts'
import type { Bytes } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { type Access, NODE_ACCESS } from '../access.ts'
import { writerOption } from '../history.ts'
import { example } from '../options.ts'
import { count, note, noteOutage, report } from '../output.ts'
import { sizeText, withProgress } from '../transfer.ts'

interface Options {
  name?: string
  writer?: Bytes
  out?: string
  car?: boolean
  list?: boolean
  json?: boolean
}

async function list(client: Client, cid: string, options: Options): Promise<void> {
  for await (const item of listFiles(client, cid, { onOutage: noteOutage })) {
    const detail = item.type === 'file' ? sizeText(item.size) : item.type
    const target = item.type === 'symlink' ? ` -> ${item.target}` : ''
    report(options, item, () => [`${item.cid}  ${detail.padStart(7)}  ${item.path || '.'}${target}`])
  }
}

async function fetchOne(client: Client, given: string | undefined, options: Options): Promise<void> {
  const { name, writer, out, car } = options
  const named = given === undefined ? await resolveName(client, name!, writer!) : null
  const cid = given ?? named!.cid
  if (options.list) return list(client, cid, options)
  // Every `light` command loads this file.
  const { fetchTo } = await import('../../files/fetch.ts')
  const fetched = await withProgress('Fetching', (transfer) =>
    fetchTo(client, cid, out!, { ...transfer, car, onOutage: noteOutage }),
  )
  const { files, bytes, resumedBytes, skipped } = fetched
  for (const path of skipped)
    note(`Warning: left out the link ${JSON.stringify(path)}, which leads out of the folder.`)
  report(options, { ...fetched, out, ...(named && { name, writer, epoch: named.epoch }) }, () => [
    named && `That writer last published "${name}" in epoch ${named.epoch}.`,
    `Saved ${count(files, 'file')}, ${sizeText(bytes)}, as ${out}. Every block matches ${fetched.cid}.`,
    resumedBytes > 0 && `An earlier try had saved ${sizeText(resumedBytes)} of it.`,
  ])
}

export function define(command: Command, access: Access = NODE_ACCESS): void {
  access
    .addOptions(command)
    .argument('[cid]', 'what to get; CID/PATH is a part of a folder')
    .option('--name <name>', 'get what --writer last published under this name')
    .addOption(writerOption("the publisher's public key"))
    .option('--out <path>', 'where to save it; after a failure, the same command goes on where it stopped')
    .option('--car', 'save its blocks as one CAR file, for IPFS tools')
    .addOption(new Option('--list', 'only list what it holds').conflicts(['out', 'car']))
    .action((cid: string | undefined, options: Options) => {
      const isNamed = options.name !== undefined
      if (isNamed === (cid !== undefined) || isNamed !== (options.writer !== undefined))
        throw new Refusal(
          'USAGE',
          'give a CID, or else --name with --writer: anyone may write to a name, so it needs both',
        )
      if (!options.out && !options.list)
        throw new Refusal('USAGE', 'say where to save it with --out, or give --list')
      return access.use(options, (client) => fetchOne(client, cid, options))
    })
  example(
    command,
    access.example('fetch "$CID" --out README.md'),
    access.example('fetch --name home --writer "$KEY" --out site'),
  )
}
