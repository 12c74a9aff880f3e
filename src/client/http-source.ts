import { codeOf, Refusal } from '../core/refusal.ts'
import { type Anchor, parseAnchor } from '../protocol/epoch.ts'
import { provedValues } from '../protocol/multiproof.ts'
import type { NodeApi } from './node-api.ts'
import type { Source } from './source.ts'

/** A certificate's third line. */
const anchorIn = (note: string): Anchor => parseAnchor(note.split('\n')[2] ?? '')

/** A node as a source. Values come from proofs; the roots that they lead to are the node's word. */
export function httpSource(node: NodeApi): Source {
  return {
    async position({ signal }) {
      const {
        open,
        synced,
        takesWrites = synced,
        problems = [],
        tips,
        clock,
        notaries,
      } = await node.until(signal).status()
      const finality = notaries?.finality ?? 'open'
      const problem = problems.filter(({ code }) => !/^(ENCLAVES|ATTESTATIONS)_/.test(code)).at(-1)?.message
      return { open, takesWrites, problem, tips, epochMs: clock.epochMs, dueInMs: clock.dueInMs, finality }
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
    finality: async ({ signal }) => (await node.until(signal).status()).notaries?.finality ?? 'open',
    async certified(wanted, { signal }) {
      const api = node.until(signal)
      const note = await api.certificate(wanted).catch((error) => {
        // A released node has no such route.
        if (codeOf(error) !== 'NO_CERTIFICATE' && codeOf(error) !== 'NOT_FOUND') throw error
      })
      if (!note) return null
      const { epoch, root } = anchorIn(note)
      const handovers = (await api.handovers()).filter((each) => anchorIn(each).epoch < epoch)
      return { epoch, root, notes: [...handovers, note] }
    },
    original: (hash, { signal }) => node.until(signal).original(hash),
    submit: (delta, { signal }) => node.until(signal).submit(delta),
    async statusOf(epoch, deltaId, { signal }) {
      const info = await node.until(signal).delta(deltaId)
      // A node prunes only what it will not undo.
      return info?.status ?? (epoch < (await node.until(signal).status()).oldestEpoch ? 'final' : 'pending')
    },
  }
}
