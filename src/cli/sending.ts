// One op on its way into the chain, with its progress on stderr.
import { encodeOp, type Op } from '../client/ops.ts'
import { waitForWrite } from '../client/outbox-write.ts'
import type { Inclusion } from '../client/outcome.ts'
import type { Progress, Stage, WriteOptions } from '../client/write.ts'
import type { Bytes } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import { defaultMiner } from '../threads/thread-miner.ts'
import type { Access } from './access.ts'
import { connect, type NodeOptions } from './connect.ts'
import { grouped, note, ProgressLine } from './output.ts'
import { loadSigner } from './signing-key.ts'

export interface SendOptions extends NodeOptions {
  key?: string
  outbox?: boolean
  /** The write's id in the outbox, if not a random one. */
  writeId?: string
  receipt?: string
  wait?: Stage
  surplus: number
  maxWork: number
  threads: number
  timeout?: number
}

export interface Sent {
  writer: Bytes
  key: Bytes
  status: WriteStatus
  epoch: number | null
  deltaId: Bytes | null
  inclusion: Inclusion | null
}

/** After this many epochs that a write has missed, the likely reasons are given. */
const MISSES_TO_EXPLAIN = 3

function showProgress(line: ProgressLine, progress: Progress, wait: Stage): void {
  const problem = progress.step !== 'mining' && progress.problem ? `: ${progress.problem}` : ''
  if (progress.step === 'syncing') {
    line.show('Waiting for the node to sync', problem)
  } else if (progress.step === 'mining') {
    const { epoch, bits, tries } = progress
    line.show(
      `Mining ${bits} bits for epoch ${epoch}`,
      tries > 0 ? `: ${grouped(tries)} of about ${grouped(2 ** bits)} tries` : '',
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

function mineHere(access: Access, op: Op, options: SendOptions, termsOf: Terms): Promise<Sent> {
  return access.use(options, async (client) => {
    await access.reach(client, options) // A node that is not there is reported before a key is made.
    const signer = await loadSigner(options.key)
    const terms = await termsOf(() => client.hasNotaries())
    const written = await client.put(op, { ...terms, signer, miner: defaultMiner(options.threads) })
    return { key: encodeOp(op, signer.publicKey).key, writer: signer.publicKey, ...written }
  })
}

async function handToOutbox(
  op: Op,
  options: SendOptions,
  termsOf: Terms,
  signal?: AbortSignal,
): Promise<Sent> {
  const node = await connect(options, { needsToken: true, signal })
  const { publicKey, notaries } = await node.status()
  const encoded = encodeOp(op, publicKey)
  const terms = await termsOf(async () => (notaries?.finality ?? 'open') !== 'open')
  const { id } = await node.addWrite({
    id: options.writeId,
    ops: [encoded],
    surplus: terms.surplus,
    maxWork: terms.maxWork,
  })
  note(`The outbox has stored the write as ${id}, and goes on with it even if this command stops`)
  return { key: encoded.key, writer: publicKey, ...(await waitForWrite(node, id, terms)) }
}

export function send(access: Access, op: Op, options: SendOptions): Promise<Sent> {
  const signal = options.timeout === undefined ? undefined : AbortSignal.timeout(options.timeout * 1000)
  const line = new ProgressLine()
  let wait = options.wait ?? 'included'
  let lastProblem: string | undefined
  let mined = { epoch: -1, times: 0 }
  function onProgress(progress: Progress): void {
    if (progress.step === 'mining' && progress.epoch !== mined.epoch) {
      mined = { epoch: progress.epoch, times: mined.times + 1 }
      if (mined.times === MISSES_TO_EXPLAIN + 1) {
        line.clear()
        note(
          `It has missed ${MISSES_TO_EXPLAIN} epochs. If they are full, raise --surplus. If its link or its mining is too slow for them, give it to a nearer node with "put --outbox".`,
        )
      }
    }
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
  return sending
    .finally(() => line.clear())
    .catch((error) => {
      if (!signal?.aborted) throw error
      const problem = `the write was not ${wait} after ${options.timeout} s${lastProblem ? ` (${lastProblem})` : ''}`
      throw new Refusal('TIMED_OUT', `${problem}; it may still land, so read the key before you repeat it`)
    })
}
