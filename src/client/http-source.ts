import { Refusal } from '../core/refusal.ts'
import { provedValues } from '../protocol/multiproof.ts'
import type { NodeApi } from './node-api.ts'
import type { Source } from './source.ts'

/** A node as a source. Values come from proofs; the roots that they lead to are the node's word. */
export function httpSource(node: NodeApi): Source {
  return {
    async position({ signal }) {
      const { open, synced, tips, clock } = await node.until(signal).status()
      return { open, isSynced: synced, tips, epochMs: clock.epochMs, dueInMs: clock.dueInMs }
    },
    async prove(keys, epoch, { signal }) {
      const answer = await node.until(signal).proof(keys, epoch)
      if (epoch !== undefined && answer.epoch !== epoch) {
        throw new Refusal(
          'FALSE_ANSWER',
          `the node answered for epoch ${answer.epoch}, not ${epoch}; ask another node`,
        )
      }
      return { ...answer, values: provedValues(answer.proof, answer.root, keys) }
    },
    summary: (epoch, { signal }) => node.until(signal).epoch(epoch),
    original: (hash, { signal }) => node.until(signal).original(hash),
    submit: (delta, { signal }) => node.until(signal).submit(delta),
    async statusOf(epoch, deltaId, { signal }) {
      const info = await node.until(signal).delta(deltaId)
      // A node prunes only what it will not undo.
      return info?.status ?? (epoch < (await node.until(signal).status()).oldestEpoch ? 'final' : 'pending')
    },
  }
}
