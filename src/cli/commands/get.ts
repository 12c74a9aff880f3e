import { type Command, Option } from 'commander'
import type { Client, IndexName, ReadOptions, Value } from '../../client/client.ts'
import { withText } from '../../client/names.ts'
import type { PortableProof } from '../../client/portable-proof.ts'
import { parseHex, toHex } from '../../core/bytes.ts'
import { codeOf } from '../../core/refusal.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import type { Fields } from '../../protocol/tags/fields.ts'
import { tagOf } from '../../protocol/tags/table.ts'
import { type Access, NODE_ACCESS, type Provenance } from '../access.ts'
import { describeEntry, entryJson } from '../history.ts'
import { untilInterrupted } from '../interrupt.ts'
import { example, keyOption } from '../options.ts'
import { note, report } from '../output.ts'
import { saveProof } from '../proof-file.ts'
import { describeRecords } from '../records.ts'
import { KEYS_HELP, stateKeyOf } from '../state-key.ts'
import { anchorOption, epochOption, rootOption } from '../trust-options.ts'

interface Options extends ReadOptions {
  key?: string
  anchor?: Anchor
  proof?: string
  watch?: boolean
  json?: boolean
}

type Read = Value<unknown> & { proof: PortableProof }

function show(read: Value<Fields>, { fields, sentence }: Provenance, options: Options): void {
  const { key, epoch, root, value, records } = read
  const tag = tagOf(key)?.name ?? null
  const shown = records.map((record) => withText(key, record))
  const result = { epoch, root, value, key, tag, records: shown, verified: true, ...fields }
  report(options, result, () => [
    ...describeRecords(key, records),
    `Verified a proof of ${value ? 'membership' : 'absence'} against root ${toHex(root)},`,
    `the state ${epoch === null ? 'before the first checkpoint' : `after epoch ${epoch}`}. ${sentence}`,
  ])
}

type FoundDelta = NonNullable<Awaited<ReturnType<Client['delta']>>>

/** The fields of the absent key stay, for programs that read them. */
function showDelta(
  read: Value<unknown>,
  found: FoundDelta,
  { fields, sentence }: Provenance,
  options: Options,
): void {
  const { entries, included, epoch, root } = found
  const { deltaId, epoch: own } = entries[0]!
  const delta = { id: deltaId, epoch: own, included, ops: entries.map(entryJson) }
  const { key, value, records } = read
  const tag = tagOf(key)?.name ?? null
  report(options, { epoch, root, value, key, tag, records, verified: true, ...fields, delta }, () => [
    `delta ${toHex(deltaId)}: ${included ? 'included in' : 'not included; it was mined for'} epoch ${own}`,
    ...entries.map((entry) => `  ${describeEntry(entry, true)}`),
    `Verified a proof of its ${included ? 'inclusion' : 'absence'} against root ${toHex(root)},`,
    `the state after epoch ${epoch ?? 'none'}. ${sentence}`,
  ])
}

/** Where notaries serve, a proof is worth the short wait for its certificate. If none comes, it is saved without. */
function readForProof(read: (final: boolean) => Promise<Read>): Promise<Read> {
  return read(true).catch((error) => {
    const code = codeOf(error)
    if (code === 'NOT_FINAL' || code === 'NOT_CERTIFIED') note(`Saving it as it is: ${error.message}`)
    else if (code !== 'NO_NOTARIES') throw error
    return read(false)
  })
}

async function get(first: string, names: string[], options: Options, access: Access): Promise<void> {
  const isHeadIndex = /^(cmd|schema|sig)idx$/.test(first) && names.length === 0 && !options.watch
  const key = isHeadIndex ? null : await stateKeyOf(first, names, options)
  // A light client follows the chain on from --anchor. Through a node, we read at the anchor's own epoch, since
  // that is the only root that we can trust.
  const { epoch, root } = (access === NODE_ACCESS && options.anchor) || options
  await access.use(options, async (client) => {
    if (options.watch)
      return untilInterrupted(async (signal) => {
        for await (const read of client.watch([key!], { signal }))
          show(read, access.provenance(client), options)
      })
    const readAt = (final = false): Promise<Read> =>
      key ? client.get(key, { epoch, root, final }) : client.index(first as IndexName, { epoch, root, final })
    const read = await (options.proof && !options.final ? readForProof(readAt) : readAt(options.final))
    const supplied = { fields: { rootFrom: 'user' }, sentence: 'You supplied that root.' }
    const provenance = root ? supplied : access.provenance(client)
    // A delta's id looks like a key, and "put" prints both.
    const mayBeId = key && !read.value && parseHex(first) && !options.proof
    const found = mayBeId && (await client.delta(key, { epoch: read.epoch ?? undefined, root: read.root }))
    if (found) showDelta(read, found, provenance, options)
    else show(read as Value<Fields>, provenance, options)
    if (mayBeId && !found)
      note(
        "If that is a delta's id, this proves nothing: the delta may have been pruned, or not have arrived yet.",
      )
    if (options.proof) saveProof(options.proof, read.proof)
  })
}

export function define(command: Command, access: Access = NODE_ACCESS): void {
  const notWithWatch = ['epoch', 'root', 'proof', 'final']
  access
    .addOptions(command)
    .argument('<key-or-tag>', "a key, a tag before its names, or a delta's id")
    .argument('[names...]')
    .addOption(epochOption('read the state after this epoch (default: the head)'))
    .addOption(rootOption())
    .addOption(
      new Option('--final', "wait for the notaries' next certificate, and read there").conflicts([
        'epoch',
        'root',
      ]),
    )
    .option('--proof <file>', 'save the value with its proof, for "joindag proof check"')
    .addOption(new Option('--watch', 'print the value again whenever it changes').conflicts(notWithWatch))
    .addOption(keyOption())
    .addHelpText('after', KEYS_HELP)
    .action((first: string, names: string[], options: Options) => get(first, names, options, access))
  if (access === NODE_ACCESS)
    command.addOption(
      anchorOption("read at this anchor's epoch, against its root").conflicts([
        'epoch',
        'root',
        'watch',
        'final',
      ]),
    )
  example(command, access.example('get log demo chat'), access.example('get cmdidx --json'))
}
