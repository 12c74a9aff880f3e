import { mine } from '../client/miner.ts'
import type { Bytes } from '../core/bytes.ts'
import { equal } from '../core/bytes.ts'
import type { Signer } from '../core/crypto/backend.ts'
import type { CallHandlers } from '../engine/driver.ts'
import { asInvalid } from '../engine/effects.ts'
import type { Network } from '../net/network.ts'
import { draftCheckpoint, sealCheckpoint } from '../protocol/build.ts'
import type { Clock } from '../protocol/clock.ts'
import { type OpenEpoch, openAfter } from '../protocol/epoch.ts'
import { unminedDelta } from '../protocol/mining.ts'
import { bestBatch } from '../protocol/packing.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { Pace } from '../runtime/pace.ts'
import { steadyMs } from '../runtime/steady-clock.ts'
import type { ChainStore } from '../store/chain-store.ts'
import { forgetWrite, saveNotary, saveWrites } from '../store/local-records.ts'
import type { ThreadPool } from '../threads/thread-pool.ts'

export interface Parts {
  store: ChainStore
  network: Network
  threads: ThreadPool
  seed: Bytes
  signer: Signer
  clock: Clock
}

export type NodeCalls = Omit<CallHandlers, 'restart'>

/** How a real node does what its engine asks. */
export function callHandlers({ store, network, threads, seed, signer, clock }: Parts): NodeCalls {
  const holdsParentOf = (open: OpenEpoch): boolean =>
    equal(openAfter(store.entry(open.epoch - 1) ?? null).prevTranscript, open.prevTranscript)
  return {
    request: ({ peer, request }) => network.request(peer, request),
    verify: ({ open, epoch, deltasAreSigned }) =>
      threads.run('verifyEpoch', open, epoch, { deltasAreSigned }).catch(asInvalid),
    async build({ open, bids }) {
      await store.warm(bestBatch(bids).flatMap(({ delta }) => delta.ops.map((op) => op.key)))
      if (!holdsParentOf(open)) return null
      return threads.run('seal', open, draftCheckpoint(open, bids, store.stateAt(open.epoch - 1)), seed)
    },
    // An empty epoch takes less time to build than to send to a thread.
    async fill({ open, count }) {
      const [epochs, pace]: [ProvedEpoch[], Pace] = [[], new Pace()]
      for (let next = open; epochs.length < count && holdsParentOf(open); next = openAfter(epochs.at(-1)!)) {
        const proved = sealCheckpoint(next, draftCheckpoint(next, [], store.stateAt(open.epoch - 1)), signer)
        epochs.push(proved)
        // The next would need a state that is not stored yet.
        if (proved.changes.length > 0) break
        if (pace.isDue) await pace.rest()
      }
      return epochs
    },
    commit: ({ epochs, passings }) => store.commit(epochs, clock.timeAt(steadyMs()), passings),
    rewind: ({ fromEpoch }) => store.rewind(fromEpoch),
    replace: ({ epoch }) => store.replace(epoch),
    prune: ({ keepFrom }) => store.prune(keepFrom),
    verifyChunk: ({ chunk, root, after }) => threads.run('verifyChunk', chunk, root, after).catch(asInvalid),
    addToSnapshot: ({ root, leaves }) => store.addToSnapshot(root, leaves),
    finishSnapshot: ({ base }) => store.finishSnapshot(base, clock.timeAt(steadyMs())),
    mine: ({ open, ops, parents, bits, maxTries }, signal) =>
      mine(unminedDelta(open, ops, parents, signer.publicKey), open, bits, signer, {
        search: threads.search,
        // One thread stays free for verifying.
        lanes: Math.max(1, threads.size - 1),
        maxTries,
        signal,
      }),
    saveWrite: ({ write }) => saveWrites(store.db, [write]),
    forgetWrite: ({ id }) => forgetWrite(store.db, id),
    saveCertificates: ({ certificates }) => store.certificates.add(certificates),
    saveNotary: ({ record }) => saveNotary(store.db, record),
  }
}
