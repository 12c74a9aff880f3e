import { type Bytes, equal } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { bitsToMine, DEFAULT_MAX_WORK, DEFAULT_SURPLUS, reasonToStop } from '../protocol/bidding.ts'
import type { WriteStatus } from '../protocol/chain-view.ts'
import type { Delta } from '../protocol/delta.ts'
import type { OpenEpoch } from '../protocol/epoch.ts'
import { unminedDelta } from '../protocol/mining.ts'
import type { RawOp } from '../protocol/op.ts'
import { bidOf, requiredBits } from '../protocol/ticket.ts'
import { signalKey } from '../protocol/transition.ts'
import type { Attempt } from '../protocol/write.ts'
import { mine, type Search } from '../threads/miner.ts'
import type { NodeApi, Status, WriteInfo } from './node-api.ts'
import { readProved } from './read.ts'

/** What a writer can wait for, in the order in which a write gets there. */
export const STAGES = ['pending', 'included', 'settled', 'final'] as const
export type Stage = (typeof STAGES)[number]

export function hasReached(status: WriteStatus, stage: Stage): boolean {
  return STAGES.indexOf(status as Stage) >= STAGES.indexOf(stage)
}

export type Progress =
  | { step: 'syncing' }
  | { step: 'mining'; epoch: number; bits: number; tries: number }
  /** `isOverdue`: no checkpoint has come for two epochs. */
  | { step: 'waiting'; epoch: number; status: WriteStatus; isOverdue: boolean }

export interface WriteOptions {
  wait?: Stage
  surplus?: number
  /** Nonces to try in all. */
  maxWork?: number
  onProgress?(progress: Progress): void
}

export interface Miner {
  signer: Signer
  search: Search
  lanes: number
}

export interface Written {
  status: WriteStatus
  epoch: number
  deltaId: Bytes
  attempts: number
  spentWork: number
}

/** Waits a twentieth of an epoch, within bounds. */
export function pause(node: NodeApi, { clock }: Status): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer)
      node.signal?.removeEventListener('abort', done)
      resolve()
    }
    const timer = setTimeout(done, Math.min(500, Math.max(20, clock.epochMs / 20)))
    node.signal?.addEventListener('abort', done)
  })
}

export const isOverdue = ({ clock }: Status): boolean => clock.dueInMs < -2 * clock.epochMs

/** The attempt that the head includes; `moved` if the head is no longer the one in `status`. */
async function findLanded(
  node: NodeApi,
  attempts: Attempt[],
  { head }: Status,
): Promise<Attempt | 'moved' | undefined> {
  for (const attempt of attempts) {
    if (!head || attempt.epoch > head.epoch) continue
    const { root, value } = await readProved(node, signalKey(attempt.epoch, attempt.deltaId))
    if (!equal(root, head.root)) return 'moved'
    if (value) return attempt
  }
  return undefined
}

/** Mines until it succeeds, the budget ends, or the node's head moves on. */
async function mineOn(
  node: NodeApi,
  status: Status,
  work: (signal: AbortSignal) => ReturnType<typeof mine>,
): ReturnType<typeof mine> {
  const stale = new AbortController()
  const watching = (async () => {
    do await pause(node, status)
    while (
      !stale.signal.aborted &&
      equal((await node.status()).open.prevTranscript, status.open.prevTranscript)
    )
  })()
  // If the node has gone, the caller's next request says so.
  watching.catch(() => undefined).then(() => stale.abort())
  return work(stale.signal).finally(() => stale.abort())
}

async function offer(node: NodeApi, delta: Delta): Promise<boolean> {
  try {
    await node.submit(delta.bytes)
    return true
  } catch (error) {
    if (['WRONG_EPOCH', 'OTHER_FORK', 'OUTBID'].includes(codeOf(error) as string)) return false
    throw error
  }
}

/**
 * Mines the ops with the caller's key and offers them, again after each missed epoch or reorganisation.
 * A new attempt is made only on a head that is proved to include no earlier one, so they land once.
 */
export async function write(
  node: NodeApi,
  ops: RawOp[],
  miner: Miner,
  options: WriteOptions = {},
): Promise<Written> {
  const { wait = 'included', surplus = DEFAULT_SURPLUS, maxWork = DEFAULT_MAX_WORK, onProgress } = options
  const attempts: Attempt[] = []
  let spentWork = 0
  let checked: { parent: Bytes; landed: Attempt | undefined } | undefined
  const result = ({ epoch, deltaId }: Attempt, status: WriteStatus): Written => ({
    status,
    epoch,
    deltaId,
    attempts: attempts.length,
    spentWork,
  })

  async function attemptOn(open: OpenEpoch, status: Status): Promise<boolean> {
    const unmined = unminedDelta(open, ops, status.tips, miner.signer.publicKey)
    const bits = bitsToMine({
      category: unmined.category,
      requiredBits: requiredBits(unmined, open),
      surplus,
      lastMeta: status.head ? await node.epoch(status.head.epoch) : undefined,
      missedZ: attempts.at(-1)?.z,
    })
    const reason = reasonToStop(bits, maxWork - spentWork, attempts.length)
    if (reason) throw new Refusal('WRITE_DROPPED', `gave up on the write: ${reason}`)
    const report = (tries: number): void => onProgress?.({ step: 'mining', epoch: open.epoch, bits, tries })
    report(0)
    const { delta, tries } = await mineOn(node, status, (signal) =>
      mine(unmined, open, bits, miner.signer, {
        ...miner,
        maxTries: maxWork - spentWork,
        signal,
        onProgress: report,
      }),
    )
    spentWork += tries
    if (!delta) return false
    attempts.push({
      epoch: open.epoch,
      parent: open.prevTranscript,
      deltaId: delta.id,
      z: bidOf(delta, open).z,
    })
    return offer(node, delta)
  }

  for (;;) {
    const status = await node.status()
    const { open } = status
    if (!checked || !equal(checked.parent, open.prevTranscript)) {
      const landed = await findLanded(node, attempts, status)
      if (landed === 'moved') continue
      checked = { parent: open.prevTranscript, landed }
    }
    const current = checked.landed ?? attempts.find(({ parent }) => equal(parent, open.prevTranscript))
    if (current) {
      // The proof shows that it is included. How settled that is, only the node can say; it prunes final epochs alone.
      const reported = checked.landed ? (await node.delta(current.deltaId))?.status : 'pending'
      const stage = reported ?? (current.epoch < status.oldestEpoch ? 'final' : 'included')
      if (checked.landed && hasReached(stage, wait)) return result(current, stage)
      onProgress?.({ step: 'waiting', epoch: current.epoch, status: stage, isOverdue: isOverdue(status) })
    } else if (!status.synced) {
      onProgress?.({ step: 'syncing' })
    } else {
      if ((await attemptOn(open, status)) && wait === 'pending') return result(attempts.at(-1)!, 'pending')
      continue
    }
    await pause(node, status)
  }
}

/** Waits on a write in the node's outbox, which goes on whether or not anyone waits. */
export async function waitForWrite(
  node: NodeApi,
  id: string,
  { wait = 'included', onProgress }: WriteOptions,
): Promise<WriteInfo> {
  for (;;) {
    const info = await node.write(id)
    if (info.status === 'dropped')
      throw new Refusal('WRITE_DROPPED', `the outbox gave up on the write: ${info.reason}`)
    if (hasReached(info.status, wait)) return info
    const status = await node.status()
    const waiting = {
      step: 'waiting',
      epoch: info.epoch ?? status.open.epoch,
      status: info.status,
      isOverdue: isOverdue(status),
    } as const
    onProgress?.(status.synced ? waiting : { step: 'syncing' })
    await pause(node, status)
  }
}
