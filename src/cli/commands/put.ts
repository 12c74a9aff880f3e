import { type Command, Option } from 'commander'
import { dashed } from '../../client/names.ts'
import { encodeOp, OPTIONAL_FIELDS, type Op, requiredFields } from '../../client/ops.ts'
import { waitForWrite } from '../../client/outbox-write.ts'
import type { Inclusion, JoinOutcome } from '../../client/outcome.ts'
import { type Progress, STAGES, type Stage, type WriteOptions } from '../../client/write.ts'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { DEFAULT_MAX_WORK, DEFAULT_SURPLUS } from '../../protocol/bidding.ts'
import type { WriteStatus } from '../../protocol/chain-view.ts'
import { USER_TAGS } from '../../protocol/tags/table.ts'
import type { UserTag } from '../../protocol/tags/tag.ts'
import { defaultMiner } from '../../threads/thread-miner.ts'
import { CORES } from '../../threads/thread-pool.ts'
import { type Access, NODE_ACCESS } from '../access.ts'
import { connect, type NodeOptions, tokenOption } from '../connect.ts'
import { example, keyOption } from '../options.ts'
import { count, note, ProgressLine, report } from '../output.ts'
import { checkWritable, saveProof } from '../proof-file.ts'
import { loadSigner } from '../signing-key.ts'
import { NAMES_HELP } from '../state-key.ts'
import { wholeOption } from '../whole-option.ts'

interface Options extends NodeOptions {
  key?: string
  outbox?: boolean
  receipt?: string
  wait?: Stage
  surplus: number
  maxWork: number
  threads: number
  timeout?: number
}

interface Sent {
  key: Bytes
  status: WriteStatus
  epoch: number | null
  deltaId: Bytes | null
  inclusion: Inclusion | null
}

const EXAMPLES: Record<string, string> = {
  obj: 'readme "its first draft"',
  log: 'demo chat "hello, world"',
  top: 'arcade pinball 9000 ada',
  keep: 'readme',
  cmd: 'deploy deploy.wasm schema-v1',
  cmdvote: 'deploy',
  schema: 'schema-v1 schema.json',
  schemavote: 'schema-v1',
  ptr: 'sites home page-v2 --aux https://example.org',
  pos: '51.5,-0.1',
  idx: 'chat /ip4/192.0.2.1/tcp/7701',
}

function showProgress(line: ProgressLine, progress: Progress, wait: Stage): void {
  const problem = progress.step !== 'mining' && progress.problem ? `: ${progress.problem}` : ''
  if (progress.step === 'syncing') {
    line.show('Waiting for the node to sync', problem)
  } else if (progress.step === 'mining') {
    const { epoch, bits, tries } = progress
    line.show(
      `Mining ${bits} bits for epoch ${epoch}`,
      tries > 0 ? `: ${tries.toLocaleString('en')} of about ${(2 ** bits).toLocaleString('en')} tries` : '',
    )
  } else if (progress.status === 'pending') {
    line.show(
      `Waiting for the checkpoint of epoch ${progress.epoch}${progress.isOverdue ? ', which is overdue; is a builder running?' : ''}`,
      problem,
    )
  } else {
    const stalled =
      wait === 'final' && progress.isStalled ? ', but too few notaries are voting; see "joindag status"' : ''
    line.show(`Epoch ${progress.epoch} includes it; waiting until it is ${wait}${stalled}`, problem)
  }
}

/** The terms of a write, given whether notaries are certifying. */
type Terms = (hasNotaries: () => Promise<boolean>) => Promise<WriteOptions>

function mineHere(access: Access, op: Op, options: Options, termsOf: Terms): Promise<Sent> {
  return access.use(options, async (client) => {
    await access.reach(client, options) // A node that is not there is reported before a key is made.
    const signer = await loadSigner(options.key)
    const terms = await termsOf(() => client.hasNotaries())
    const written = await client.put(op, { ...terms, signer, miner: defaultMiner(options.threads) })
    return { key: encodeOp(op, signer.publicKey).key, ...written }
  })
}

async function handToOutbox(op: Op, options: Options, termsOf: Terms, signal?: AbortSignal): Promise<Sent> {
  const node = await connect(options, { needsToken: true, signal })
  const { publicKey, notaries } = await node.status()
  const encoded = encodeOp(op, publicKey)
  const terms = await termsOf(async () => (notaries?.finality ?? 'open') !== 'open')
  const { id } = await node.addWrite({ ops: [encoded], surplus: terms.surplus, maxWork: terms.maxWork })
  note(`The outbox has stored the write as ${id}, and goes on with it even if this command stops`)
  return { key: encoded.key, ...(await waitForWrite(node, id, terms)) }
}

function describeOutcome({ rank, records }: JoinOutcome, tag: UserTag): string {
  if (rank === null) return `It lost its join, and the value does not hold it (${tag.summary}).`
  return tag.value.maxRecords === 1
    ? 'The value now holds it.'
    : `The value now holds it, as number ${rank} of ${count(records, 'record')}.`
}

function reportSent({ inclusion, ...sent }: Sent, tag: UserTag, options: Options): void {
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
    `  key    ${toHex(key)}`,
    deltaId && `  delta  ${toHex(deltaId)}`,
    inclusion && `  root   ${toHex(inclusion.root)}`,
  ])
}

async function put(access: Access, tag: UserTag, op: Op, options: Options): Promise<void> {
  // Encode the op with a dummy key, so that a mistyped field is reported before any mining.
  encodeOp(op, new Uint8Array(32))
  if (options.receipt && options.wait === 'pending')
    throw new Refusal('USAGE', 'a pending write has no receipt; leave out --wait pending')
  if (options.receipt) checkWritable(options.receipt)

  const signal = options.timeout === undefined ? undefined : AbortSignal.timeout(options.timeout * 1000)
  const line = new ProgressLine()
  let wait = options.wait ?? 'included'
  let lastProblem: string | undefined
  function onProgress(progress: Progress): void {
    lastProblem = 'problem' in progress ? progress.problem : undefined
    showProgress(line, progress, wait)
  }
  const termsOf: Terms = async (hasNotaries) => {
    // A receipt stands alone only with its certificate.
    if (options.receipt && !options.wait && (await hasNotaries())) wait = 'final'
    return { ...options, wait, signal, onProgress }
  }
  const sending = options.outbox
    ? handToOutbox(op, options, termsOf, signal)
    : mineHere(access, op, options, termsOf)
  const sent = await sending
    .finally(() => line.clear())
    .catch((error) => {
      if (!signal?.aborted) throw error
      const problem = `the write was not ${wait} after ${options.timeout} s${lastProblem ? ` (${lastProblem})` : ''}`
      throw new Refusal('TIMED_OUT', `${problem}; it may still land, so read the key before you repeat it`)
    })
  reportSent(sent, tag, options)
  if (!options.receipt) return
  if (!sent.inclusion)
    throw new Refusal(
      'EPOCH_PRUNED',
      'the node has pruned the delta, so there is no receipt; wait only until it is settled',
    )
  saveProof(options.receipt, sent.inclusion.receipt)
}

function defineTag(command: Command, tag: UserTag, access: Access): void {
  const required = requiredFields(tag)
  for (const name of required) command.argument(`<${dashed(name)}>`)
  for (const [name, { help }] of Object.entries(OPTIONAL_FIELDS)) {
    if (name in tag.body) command.option(`--${dashed(name)} <value>`, help)
  }
  command
    .description(tag.summary)
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', NAMES_HELP)
    .action(() => {
      const given = Object.fromEntries(required.map((name, i) => [name, command.args[i]!]))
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
