import { createHash } from 'node:crypto'
import { createReadStream, existsSync } from 'node:fs'
import { type Command, Option } from 'commander'
import { dashed } from '../../client/names.ts'
import { encodeOp, OPTIONAL_FIELDS, type Op, requiredFields } from '../../client/ops.ts'
import type { JoinOutcome } from '../../client/outcome.ts'
import { STAGES } from '../../client/write.ts'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { explainFileError } from '../../files/text-file.ts'
import { DEFAULT_MAX_WORK, DEFAULT_SURPLUS } from '../../protocol/bidding.ts'
import { USER_TAGS } from '../../protocol/tags/table.ts'
import type { UserTag } from '../../protocol/tags/tag.ts'
import { CORES } from '../../threads/thread-pool.ts'
import { type Access, NODE_ACCESS } from '../access.ts'
import { tokenOption } from '../connect.ts'
import { example, keyOption } from '../options.ts'
import { count, note, report } from '../output.ts'
import { checkWritable, saveProof } from '../proof-file.ts'
import { type SendOptions, type Sent, send } from '../sending.ts'
import { NAMES_HELP } from '../state-key.ts'
import { wholeOption } from '../whole-option.ts'

/** The fields that hold the hash of some content, for which `--file` can stand. */
const CONTENT_FIELDS = ['blobHash', 'ref']

const EXAMPLES: Record<string, string> = {
  obj: 'readme --file README.md',
  log: 'demo chat "hello, world"',
  top: 'arcade pinball 9000 ada',
  keep: 'readme',
  cmd: 'deploy deploy-v1 schema-v1',
  cmdvote: 'deploy',
  schema: 'schema-v1 schema-text',
  schemavote: 'schema-v1',
  ptr: 'sites home page-v2 --aux https://example.org',
  pos: '51.5,-0.1',
  idx: 'chat /ip4/192.0.2.1/tcp/7701',
}

function describeOutcome({ rank, records }: JoinOutcome, tag: UserTag): string {
  if (rank === null) return `It lost its join, and the value does not hold it (${tag.summary}).`
  return tag.value.maxRecords === 1
    ? 'The value now holds it.'
    : `The value now holds it, as number ${rank} of ${count(records, 'record')}.`
}

function reportSent({ inclusion, ...sent }: Sent, tag: UserTag, options: SendOptions): void {
  const { status, epoch, key, deltaId } = sent
  const outcome = inclusion?.outcomes[0]
  const result = {
    ...sent,
    root: inclusion?.root ?? null,
    joined: outcome ? outcome.rank !== null : null,
    rank: outcome?.rank ?? null,
  }
  report(options, result, () => [
    status === 'pending'
      ? 'Accepted, and not yet included.'
      : `Included in epoch ${epoch}${status === 'included' ? '' : `, and ${status}`}.`,
    outcome && describeOutcome(outcome, tag),
    outcome?.rank === null && `The history keeps it all the same: joindag history ${toHex(key)}`,
    `  key    ${toHex(key)}`,
    deltaId && `  delta  ${toHex(deltaId)}`,
    inclusion && `  root   ${toHex(inclusion.root)}`,
  ])
}

async function put(access: Access, tag: UserTag, op: Op, options: SendOptions): Promise<void> {
  // Encode the op with a dummy key, so that a mistyped field is reported before any mining.
  encodeOp(op, new Uint8Array(32))
  if (options.receipt && options.wait === 'pending')
    throw new Refusal('USAGE', 'a pending write has no receipt; leave out --wait pending')
  if (options.receipt) checkWritable(options.receipt)

  const sent = await send(access, op, options)
  reportSent(sent, tag, options)
  if (!options.receipt) return
  if (!sent.inclusion)
    throw new Refusal(
      'EPOCH_PRUNED',
      'the node has pruned the delta, so there is no receipt; wait only until it is settled',
    )
  saveProof(options.receipt, sent.inclusion.receipt)
}

async function hashOfFile(path: string): Promise<Bytes> {
  const hash = createHash('sha256')
  try {
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) hash.update(chunk)
  } catch (error) {
    throw explainFileError(error, `hash ${path}, which must be one file ("joindag publish" takes a folder)`)
  }
  return hash.digest()
}

/** A content's hash, from the file that `--file` names or from the argument. */
async function contentOf(
  field: string,
  typed: string | undefined,
  file: string | undefined,
): Promise<string | Bytes> {
  if ((typed === undefined) === (file === undefined))
    throw new Refusal('USAGE', `give <${dashed(field)}> or --file, and not both`)
  if (typed === undefined) return hashOfFile(file!)
  if (existsSync(typed)) {
    const cure = 'give --file to hash the file itself, or use "joindag publish" to share it'
    note(
      `Warning: this writes the hash of the text ${JSON.stringify(typed)}, not of what is at that path; ${cure}.`,
    )
  }
  return typed
}

function defineTag(command: Command, tag: UserTag, access: Access): void {
  const required = requiredFields(tag)
  const content = required.find((name) => CONTENT_FIELDS.includes(name))
  for (const name of required) command.argument(name === content ? `[${dashed(name)}]` : `<${dashed(name)}>`)
  if (content) command.option('--file <path>', `give this file's SHA-256 as the ${dashed(content)}`)
  for (const [name, { help }] of Object.entries(OPTIONAL_FIELDS)) {
    if (name in tag.body) command.option(`--${dashed(name)} <value>`, help)
  }
  command
    .description(tag.summary)
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', NAMES_HELP)
    .action(async () => {
      const given: Record<string, unknown> = Object.fromEntries(
        required.map((name, i) => [name, command.args[i]]),
      )
      if (content)
        given[content] = await contentOf(content, given[content] as string | undefined, command.opts().file)
      return put(access, tag, { ...command.opts(), ...given, tag: tag.name } as Op, command.optsWithGlobals())
    })
  example(command, access.example(`put ${tag.name} ${EXAMPLES[tag.name]}`))
}

export function define(command: Command, access: Access = NODE_ACCESS): void {
  access
    .addOptions(command)
    .addOption(keyOption())
    .addOption(
      new Option(
        '--wait <stage>',
        'how far the write must get (default: included; with notaries and --receipt, final)',
      ).choices(STAGES),
    )
    .option('--receipt <file>', 'save proof that the write was included, for "joindag proof check"')
    .addOption(
      wholeOption(
        '--surplus <bits>',
        'work beyond the threshold; up to 8 it is also the weight',
        0,
        32,
      ).default(DEFAULT_SURPLUS),
    )
    .addOption(
      wholeOption('--max-work <tries>', 'give up after this many nonces', 1).default(DEFAULT_MAX_WORK),
    )
    .addOption(wholeOption('--threads <n>', 'threads to mine on', 1, 256).default(CORES))
    .addOption(wholeOption('--timeout <seconds>', 'stop waiting after this long', 1, 2_000_000))
    .addHelpText('after', NAMES_HELP)
  if (access === NODE_ACCESS) {
    command
      .option(
        '--outbox',
        'hand the write to the node, which signs it with its own key and retries it even across restarts',
      )
      .addOption(tokenOption())
  }
  example(
    command,
    access.example(`put log ${EXAMPLES.log}`),
    access.example(`put top ${EXAMPLES.top} --surplus 4 --wait settled`),
  )
  for (const tag of USER_TAGS) defineTag(command.command(tag.name), tag, access)
}
