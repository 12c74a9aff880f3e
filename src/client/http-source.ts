import { type Bytes, equal, NO_BYTES } from '../core/bytes.ts'
import { sha256 } from '../core/hash.ts'
import { attempt, codeOf, Refusal } from '../core/refusal.ts'
import type { Delta } from '../protocol/delta.ts'
import { type Anchor, parseAnchor } from '../protocol/epoch.ts'
import { falsePage, type PageQuery, reachOf, readPage, signalKeysOf } from '../protocol/history.ts'
import { provedValues } from '../protocol/multiproof.ts'
import type { NodeApi } from './node-api.ts'
import type { Source } from './source.ts'

/** A certificate's third line. */
const anchorIn = (note: string): Anchor => parseAnchor(note.split('\n')[2] ?? '')

function provedPage(
  answer: { deltas: Bytes[]; proof: Bytes | null },
  query: PageQuery,
  root: Bytes,
): Delta[] {
  const deltas = readPage(answer.deltas, query)
  if (deltas.length > 0 && provedValues(answer.proof ?? NO_BYTES, root, signalKeysOf(deltas)).includes(null))
    throw falsePage('its history has an entry that the chain does not include')
  return deltas
}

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
        settledEpoch,
      } = await node.until(signal).status()
      const finality = notaries?.finality ?? 'open'
      const problem = problems
        .filter(({ code }) => !/^(ENCLAVES|ATTESTATIONS|WITNESS|HISTORY|PINS)_/.test(code))
        .at(-1)?.message
      return {
        open,
        takesWrites,
        problem,
        tips,
        epochMs: clock.epochMs,
        dueInMs: clock.dueInMs,
        finality,
        settledEpoch,
      }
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
    async history(query, head, { signal }) {
      const answer = await node.until(signal).history(query, head.epoch)
      if (!answer || !equal(answer.transcript, head.transcript)) return null
      const deltas = attempt(() => provedPage(answer, query, head.root))
      if (!(deltas instanceof Refusal))
        return { deltas, reach: reachOf(deltas, query), oldest: answer.oldestEpoch }
      throw new Refusal('FALSE_ANSWER', `the node lies: ${deltas.message}; ask another node`)
    },
    delta: async (id, { signal }) => (await node.until(signal).delta(id))?.delta ?? null,
    blocks:
      (root) =>
      async (hash, { signal }) => {
        const block = await node.until(signal).block(hash, root)
        if (!block || equal(sha256(block), hash)) return block
        throw new Refusal(
          'FALSE_ANSWER',
          'the node sent a block that does not match its hash; ask another node',
        )
      },
    submit: (delta, { signal }) => node.until(signal).submit(delta),
    async statusOf(epoch, deltaId, { signal }) {
      const info = await node.until(signal).delta(deltaId)
      // A node prunes only what it will not undo.
      return info?.status ?? (epoch < (await node.until(signal).status()).oldestEpoch ? 'final' : 'pending')
    },
  }
}
