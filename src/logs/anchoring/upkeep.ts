// What `joindag db` does with the store of anchor receipts.

import { fromHex } from '../../core/bytes.ts'
import { damaged } from '../../core/refusal.ts'
import { putAll } from '../../store/backup.ts'
import { type Database, lastNumberOf } from '../../store/database.ts'
import { checkAnchor } from './client/receipt.ts'
import { headsIn, KEY, lastRounds, PLACE, ROUND, type Round, SAMPLE } from './records.ts'

/** Each anchor receipt must commit to its round's stored heads, and each anchored head must name a stored round. */
export async function checkAnchors(db: Database): Promise<Record<string, number>> {
  const counts = { receipts: 0, heads: 0 }
  for await (const [key, stored] of db.entries('r')) {
    const [number, { samples, receipt }] = [lastNumberOf(key), ROUND.decode(stored)]
    for (const { kind } of samples.filter(({ index }) => index === 0)) {
      const hashes = db.get(KEY.hashes(number, kind))
      if (!hashes) throw damaged(`the heads of round ${number} of the anchors are missing`)
      if (!receipt) continue
      const { first, pathOf } = headsIn(hashes)
      checkAnchor({ index: 0, path: pathOf(0), receipt }, kind, first, fromHex(receipt.root))
      counts.receipts++
    }
  }
  for await (const [, stored] of db.entries('p')) {
    const { round, index, root } = PLACE.decode(stored)
    // A round may have thousands of heads, so it is decoded again only for the few that it lists.
    const isKnown =
      index < SAMPLE
        ? db.read(ROUND, KEY.round(round))?.samples.some((sample) => sample.root === root)
        : db.get(KEY.round(round))
    if (!isKnown) throw damaged(`round ${round} of the anchors is missing, or lacks one of its heads`)
    counts.heads++
  }
  return counts
}

/** Keeps each round that still has its heads. One that has not becomes an empty round, so that the numbers have no gap. */
export async function rebuildAnchors(remains: Database, fresh: Database): Promise<void> {
  const [last = 0] = await lastRounds(remains, 1)
  const lost: Round = { writeId: '', samples: [], receipt: null }
  const hasHeads = (number: number, { samples }: Round): boolean =>
    samples.every(({ kind }) => remains.get(KEY.hashes(number, kind)))
  async function* records(): AsyncGenerator<[Buffer, Buffer]> {
    for (let number = 1; number <= last; number++) {
      const round = remains.read(ROUND, KEY.round(number))
      yield [KEY.round(number), Buffer.from(ROUND.encode(round && hasHeads(number, round) ? round : lost))]
    }
    yield* remains.entries('h')
    for await (const record of remains.entries('p')) {
      const number = PLACE.decode(record[1]).round
      const round = remains.read(ROUND, KEY.round(number))
      if (round && hasHeads(number, round)) yield record
    }
  }
  await putAll(fresh, records())
}

/** Some heads of the last few rounds. */
export async function lastAnchored(db: Database): Promise<Round['samples']> {
  return (await lastRounds(db, 64)).flatMap((number) => db.read(ROUND, KEY.round(number))!.samples)
}
