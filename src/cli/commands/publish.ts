import { basename, resolve } from 'node:path'
import type { Command } from 'commander'
import { nameAddress, nameOp } from '../../client/files/reading.ts'
import type { NodeApi } from '../../client/node-api.ts'
import { stateKey } from '../../client/ops.ts'
import { equal, randomBytes, toHex } from '../../core/bytes.ts'
import { orNull, Refusal } from '../../core/refusal.ts'
import { publish } from '../../files/publish.ts'
import { DEFAULT_MAX_WORK, DEFAULT_SURPLUS } from '../../protocol/bidding.ts'
import { CORES } from '../../threads/thread-pool.ts'
import { NODE_ACCESS } from '../access.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example, keyOption } from '../options.ts'
import { count, note, report } from '../output.ts'
import { type Sent, send } from '../sending.ts'
import { loadSigner } from '../signing-key.ts'
import { sizeText, withProgress } from '../transfer.ts'

interface Options extends NodeOptions {
  name?: string
  key?: string
  hidden?: boolean
}

const forShell = (word: string): string =>
  /^[\w.@/-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`

/** With one of these, the node's history cannot tell which version came last. */
const UNTOLD = ['NO_HISTORY', 'HISTORY_BUILDING', 'HISTORY_PRUNED', 'FALSE_HISTORY']

/** An earlier publish that was cut off may still be writing the name, and its version must not come last. */
async function writeName(node: NodeApi, name: string, cid: string, options: Options): Promise<Sent> {
  const [address, outbox] = [nameAddress(name), !options.key]
  const prefix = `publish:${toHex(stateKey(address).subarray(-16))}:`
  for (const { id, status } of outbox ? await node.writes() : [])
    if (status === 'pending' && id.startsWith(prefix)) await orNull('WRITE_INCLUDED', node.cancelWrite(id))
  const terms = { ...options, outbox, surplus: DEFAULT_SURPLUS, maxWork: DEFAULT_MAX_WORK, threads: CORES }
  for (;;) {
    const sent = await send(NODE_ACCESS, nameOp(name, cid), {
      ...terms,
      writeId: prefix + toHex(randomBytes(8)),
    })
    // An attempt that peers already had can share our epoch, within which the order is chance.
    const inEpoch = { writer: sent.writer, fromEpoch: sent.epoch!, toEpoch: sent.epoch! }
    const last = await NODE_ACCESS.use(options, (client) => orNull(UNTOLD, client.latest(address, inEpoch)))
    if (!last || equal(last.deltaId, sent.deltaId!)) return sent
  }
}

async function publishPath(path: string, options: Options): Promise<void> {
  const { name, key, hidden } = options
  if (name === '') throw new Refusal('USAGE', '--name is empty; give a name, or leave the flag out')
  // A name that is too long, or a key that cannot be read, is reported before the files are stored.
  if (name !== undefined) stateKey(nameAddress(name))
  if (name !== undefined && key) await loadSigner(key)
  const node = await connect(options, { needsToken: true })
  const label = name ?? basename(resolve(path))
  const published = await withProgress('Storing', (transfer) =>
    publish(node, path, { ...transfer, hidden, label }),
  )
  const { cid, files, bytes } = published
  if (published.hidden > 0)
    note(`Left out ${count(published.hidden, 'name')} with a dot in front; --hidden takes them too.`)
  if (name === undefined)
    return report(options, published, () => [
      cid,
      `The node keeps it: ${count(files, 'file')}, ${sizeText(bytes)}.`,
    ])

  const { writer, epoch, deltaId } = await writeName(node, name, cid, options)
  report(options, { ...published, name, writer, epoch, deltaId }, () => [
    cid,
    `The node keeps it: ${count(files, 'file')}, ${sizeText(bytes)}. Epoch ${epoch} gives it its name. Anyone can now run:`,
    `  joindag fetch --name ${forShell(name)} --writer ${toHex(writer)} --out PATH`,
    'With no node of their own, they run "joindag light fetch" in the same way, and add --network FILE.',
  ])
}

export function define(command: Command): void {
  const key = keyOption()
  key.description = "sign the name with this key (default: the node's own)"
  talksToNode(command, { withToken: true })
    .argument('<path>')
    .option(
      '--name <name>',
      'also write this name for it, by which readers who know your key find your latest',
    )
    .addOption(key)
    .option('--hidden', 'also take files and folders whose names start with a dot')
    .action(publishPath)
  example(command, 'joindag publish README.md --data-dir d', 'joindag publish site --data-dir d --name home')
}
