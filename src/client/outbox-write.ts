import { Refusal } from '../core/refusal.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { openAfter } from '../protocol/epoch.ts'
import { httpSource } from './http-source.ts'
import type { NodeApi, WriteInfo } from './node-api.ts'
import { type Inclusion, proveInclusion } from './outcome.ts'
import { pause } from './source.ts'
import { hasReached, outlastBreaks, syncing, type WriteOptions, waiting } from './write.ts'

type Followed = WriteInfo & { inclusion: Inclusion | null }

/** Waits on a write in a node's outbox, which goes on whether or not anyone waits. */
export function waitForWrite(node: NodeApi, id: string, options: WriteOptions): Promise<Followed> {
  return outlastBreaks(
    () => follow(node, id, options),
    () => true,
    options.signal,
  )
}

async function follow(node: NodeApi, id: string, options: WriteOptions): Promise<Followed> {
  const { wait = 'included', onProgress, signal } = options
  const source = httpSource(node)
  for (;;) {
    const info = await node.until(signal).write(id)
    const { status, epoch, deltaId } = info
    if (status === 'dropped')
      throw new Refusal('WRITE_DROPPED', `the outbox gave up on the write: ${info.reason}`)
    if (hasReached(status, wait)) {
      // Its outcome needs the delta and its parent, which a pruning node may have let go by the time it is final.
      const isPruned = epoch !== null && epoch > 0 && epoch <= (await node.until(signal).status()).oldestEpoch
      if (epoch === null || deltaId === null || isPruned) return { ...info, inclusion: null }
      const found = await node.until(signal).delta(deltaId)
      const open = openAfter(epoch > 0 ? await source.summary(epoch - 1, options) : null)
      const inclusion =
        found && (await proveInclusion(source, decodeDelta(found.delta), open, status, options))
      if (inclusion) return { ...info, inclusion }
    }
    const position = await source.position(options)
    onProgress?.(
      position.takesWrites ? waiting(epoch ?? position.open.epoch, status, position) : syncing(position),
    )
    await pause(position.epochMs, signal)
  }
}
