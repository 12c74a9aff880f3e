import { type Bytes, equal, mapKey } from '../core/bytes.ts'
import { decodeDelta, readDelta } from '../protocol/delta.ts'
import { areSameOps } from '../protocol/op.ts'
import type { Write } from '../protocol/write.ts'
import type { Context } from './context.ts'

/** The part of the held chain that the outbox looks at. */
export interface OutboxChain {
  /** Whether it includes a delta. */
  includes(epoch: number, deltaId: Bytes): boolean
  deltasOf(epoch: number): readonly Bytes[]
  /** Keys that this outbox wrote under before. A backup may have been made without them. */
  formerKeys?: readonly Bytes[]
}

/**
 * A restored outbox lacks the attempts that its original made after the backup. This finds one that has landed: a delta
 * in these epochs, by our key and with the write's ops, which no write accounts for. It adds it to that write.
 */
export function findLostAttempts(
  { chain }: Context,
  { publicKey, formerKeys = [], deltasOf }: OutboxChain & { publicKey: Bytes },
  { unsure, all, fromEpoch }: { unsure: Write[]; all: () => Iterable<Write>; fromEpoch: number },
): Write[] {
  const found: Write[] = []
  let known: Set<string> | undefined
  const first = unsure.reduce((least, { unsureFrom }) => Math.min(least, unsureFrom!), Infinity)
  for (let epoch = Math.max(first, fromEpoch, chain.view.oldest); epoch < chain.open.epoch; epoch++) {
    for (const bytes of found.length < unsure.length ? deltasOf(epoch) : []) {
      const { ops, publicKey: writer } = readDelta(bytes)
      const write =
        [publicKey, ...formerKeys].some((key) => equal(writer, key)) &&
        unsure.find((each) => each.unsureFrom! <= epoch && !found.includes(each) && areSameOps(each.ops, ops))
      if (!write) continue
      const deltaId = decodeDelta(bytes).id
      known ??= new Set(
        [...all()].flatMap(({ attempts }) => attempts.map((attempt) => mapKey(attempt.deltaId))),
      )
      if (known.has(mapKey(deltaId))) continue
      // It goes first: the last attempt is the one whose bytes the write keeps.
      write.attempts.unshift({ epoch, parent: chain.openAt(epoch)?.prevTranscript ?? deltaId, deltaId })
      found.push(write)
    }
  }
  return found
}
