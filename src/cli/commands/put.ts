import { availableParallelism } from 'node:os'
import { type Command, Option } from 'commander'
import { dashed } from '../../client/names.ts'
import type { NodeApi } from '../../client/node-api.ts'
import { OPTIONAL_FIELDS, opFrom, requiredFields } from '../../client/ops.ts'
import { type JoinOutcome, joinOutcomes } from '../../client/outcome.ts'
import {
  type Progress,
  STAGES,
  type Stage,
  type WriteOptions,
  waitForWrite,
  write,
} from '../../client/write.ts'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { codeOf, Refusal } from '../../core/refusal.ts'
import { parseWhole } from '../../files/value-schemas.ts'
import { DEFAULT_MAX_WORK, DEFAULT_SURPLUS } from '../../protocol/bidding.ts'
import type { WriteStatus } from '../../protocol/chain-view.ts'
import type { RawOp } from '../../protocol/op.ts'
import { USER_TAGS } from '../../protocol/tags/table.ts'
import type { UserTag } from '../../protocol/tags/tag.ts'
import { ThreadPool } from '../../threads/thread-pool.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example, keyOption, parsedOption } from '../options.ts'
import { count, note, ProgressLine, report } from '../output.ts'
import { loadSigner } from '../signing-key.ts'
import { NAMES_HELP } from '../state-key.ts'

interface Options extends NodeOptions {
  key?: string
  outbox?: boolean
  wait: Stage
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
  /** Its id in the outbox. */
  id?: string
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
  if (progress.step === 'syncing') {
    line.show('Waiting for the node to sync')
  } else if (progress.step === 'mining') {
    const { epoch, bits, tries } = progress
    line.show(
      `Mining ${bits} bits for epoch ${epoch}`,
      tries > 0 ? `: ${tries.toLocaleString('en')} of about ${(2 ** bits).toLocaleString('en')} tries` : '',
    )
  } else if (progress.status === 'pending') {
    line.show(
      `Waiting for the checkpoint of epoch ${progress.epoch}${progress.isOverdue ? ', which is overdue; is a builder running?' : ''}`,
    )
  } else {
    line.show(`Epoch ${progress.epoch} includes it; waiting until it is ${wait}`)
  }
}

async function mineHere(
  node: NodeApi,
  makeOp: (publicKey: Bytes) => RawOp,
  options: Options,
  terms: WriteOptions,
): Promise<Sent> {
  await node.status() // A node that is not there is reported before a key is made.
  const signer = await loadSigner(options.key)
  const op = makeOp(signer.publicKey)
  const threads = new ThreadPool(options.threads)
  try {
    const miner = { signer, lanes: threads.size, search: threads.search }
    return { key: op.key, ...(await write(node, [op], miner, terms)) }
  } finally {
    await threads.close()
  }
}

async function handToOutbox(
  node: NodeApi,
  makeOp: (publicKey: Bytes) => RawOp,
  terms: WriteOptions,
): Promise<Sent> {
  const op = makeOp((await node.status()).publicKey)
  const { id } = await node.addWrite({ ops: [op], surplus: terms.surplus, maxWork: terms.maxWork })
  note(`The outbox has stored the write as ${id}, and goes on with it even if this command stops`)
  return { key: op.key, ...(await waitForWrite(node, id, terms)) }
}

function describeOutcome({ rank, records }: JoinOutcome, tag: UserTag): string {
  if (rank === null) return `It lost its join, and the value does not hold it (${tag.summary}).`
  return tag.value.maxRecords === 1
    ? 'The value now holds it.'
    : `The value now holds it, as number ${rank} of ${count(records, 'record')}.`
}

async function put(tag: UserTag, inputs: Record<string, string>, options: Options): Promise<void> {
  const makeOp = (publicKey: Bytes): RawOp => opFrom(tag, inputs, publicKey)
  makeOp(new Uint8Array(32)) // A mistyped field is reported before a key is made or a node is asked.
  const signal = options.timeout === undefined ? undefined : AbortSignal.timeout(options.timeout * 1000)
  const node = await connect(options, { needsToken: options.outbox, signal })
  const line = new ProgressLine()
  const terms = { ...options, onProgress: (progress: Progress) => showProgress(line, progress, options.wait) }

  const sending = options.outbox ? handToOutbox(node, makeOp, terms) : mineHere(node, makeOp, options, terms)
  const sent = await sending
    .finally(() => line.clear())
    .catch((error) => {
      if (!signal?.aborted) throw error
      throw new Refusal(
        'TIMED_OUT',
        `the write was not ${options.wait} after ${options.timeout} s; it may still land, so read the key before you repeat it`,
      )
    })
  const { epoch, deltaId } = sent
  const isIncluded = sent.status !== 'pending' && epoch !== null && deltaId !== null
  const proved = isIncluded ? await joinOutcomes(node, epoch, deltaId).catch(unlessPruned) : undefined
  const outcome = proved?.outcomes[0]

  report(
    options,
    {
      ...sent,
      root: proved?.root ?? null,
      joined: outcome ? outcome.rank !== null : null,
      rank: outcome?.rank ?? null,
    },
    () => [
      isIncluded
        ? `Included in epoch ${epoch}${sent.status === 'included' ? '' : `, and ${sent.status}`}.`
        : 'Accepted, and not yet included.',
      ...(outcome ? [describeOutcome(outcome, tag)] : []),
      `  key    ${toHex(sent.key)}`,
      ...(deltaId ? [`  delta  ${toHex(deltaId)}`] : []),
      ...(proved ? [`  root   ${toHex(proved.root)}`] : []),
    ],
  )
}

function unlessPruned(error: unknown): undefined {
  if (codeOf(error) !== 'EPOCH_PRUNED') throw error
}

function defineTag(command: Command, tag: UserTag): void {
  const required = requiredFields(tag)
  for (const name of required) command.argument(`<${dashed(name)}>`)
  for (const name of Object.keys(tag.body)) {
    if (OPTIONAL_FIELDS[name]) command.option(`--${dashed(name)} <value>`, OPTIONAL_FIELDS[name].help)
  }
  command
    .description(tag.summary)
    .configureHelp({ showGlobalOptions: true })
    .addHelpText('after', NAMES_HELP)
    .action(() => {
      const inputs = {
        ...command.opts(),
        ...Object.fromEntries(required.map((name, i) => [name, command.args[i]!])),
      }
      return put(tag, inputs, command.optsWithGlobals())
    })
  example(command, `joindag put ${tag.name} ${EXAMPLES[tag.name]}`)
}

export function define(command: Command): void {
  talksToNode(command, { withToken: true })
    .addOption(keyOption())
    .addOption(new Option('--wait <stage>', 'how far the write must get').choices(STAGES).default('included'))
    .option(
      '--outbox',
      'hand the write to the node, which signs it with its own key and retries it even across restarts',
    )
    .addOption(
      parsedOption('--surplus <bits>', 'work beyond the threshold; up to 8 it is also the weight', (text) =>
        parseWhole(text, 0, 32),
      ).default(DEFAULT_SURPLUS),
    )
    .addOption(
      parsedOption('--max-work <tries>', 'give up after this many nonces', (text) =>
        parseWhole(text, 1, Number.MAX_SAFE_INTEGER),
      ).default(DEFAULT_MAX_WORK),
    )
    .addOption(
      parsedOption('--threads <n>', 'threads to mine on', (text) => parseWhole(text, 1, 256)).default(
        availableParallelism(),
      ),
    )
    .addOption(
      parsedOption('--timeout <seconds>', 'stop waiting after this long', (text) =>
        parseWhole(text, 1, 2_000_000),
      ),
    )
    .addHelpText('after', NAMES_HELP)
  example(
    command,
    `joindag put log ${EXAMPLES.log}`,
    `joindag put top ${EXAMPLES.top} --surplus 4 --wait settled`,
  )
  for (const tag of USER_TAGS) defineTag(command.command(tag.name), tag)
}
