// What a node keeps beside its chain: the outbox, the peers that it has met, a notary's votes, and its own past.

import * as z from 'zod'
import { u32le } from '../core/binary.ts'
import { NO_BYTES, textOf, utf8 } from '../core/bytes.ts'
import type { Doubts } from '../protocol/clock.ts'
import { NO_RECORD, type NotaryRecord } from '../protocol/notaries/record.ts'
import type { Write } from '../protocol/write.ts'
import { Hex32 } from '../runtime/shapes.ts'
import { type Database, keyIn } from './database.ts'
import { jsonLayout, type Layout, layout } from './records.ts'

const WRITE: Layout<Write> = layout(
  'an outbox write',
  (writer, write) =>
    writer
      .sized(utf8(write.id))
      .uint(6, write.createdMs)
      .list(write.ops, (out, op) => out.put(op.key).sized(op.payload))
      .uint(1, write.surplus)
      .u64(BigInt(write.maxWork))
      .u64(BigInt(write.spentWork))
      .list(write.attempts, (out, { epoch, parent, deltaId }) => out.uint(4, epoch).put(parent).put(deltaId))
      .sized(write.lastDelta ?? NO_BYTES)
      .sized(utf8(write.dropReason ?? ''))
      .put(write.unsureFrom === undefined ? NO_BYTES : u32le(write.unsureFrom)),
  (reader) => ({
    id: textOf(reader.sized()),
    createdMs: reader.uint(6),
    ops: reader.list(() => ({ key: reader.take(32), payload: reader.sized() })),
    surplus: reader.uint(1),
    maxWork: Number(reader.u64()),
    spentWork: Number(reader.u64()),
    attempts: reader.list(() => ({
      epoch: reader.uint(4),
      parent: reader.take(32),
      deltaId: reader.take(32),
    })),
    lastDelta: [reader.sized()].find((bytes) => bytes.length > 0) ?? null,
    dropReason: textOf(reader.sized()) || null,
    ...(reader.remaining > 0 && { unsureFrom: reader.uint(4) }),
  }),
)

export const WRITE_TABLE = 'w'

/** Oldest first. */
export async function loadWrites(db: Database): Promise<Write[]> {
  const writes: Write[] = []
  for await (const [, value] of db.entries(WRITE_TABLE)) writes.push(WRITE.decode(value))
  return writes.sort((a, b) => a.createdMs - b.createdMs)
}

export function saveWrites(db: Database, writes: readonly Write[]): Promise<void> {
  return db.write((batch) => {
    for (const write of writes) batch.put(keyIn(WRITE_TABLE, write.id), WRITE.encode(write))
  })
}

export function forgetWrite(db: Database, id: string): Promise<void> {
  return db.write((batch) => batch.delete(keyIn(WRITE_TABLE, id)))
}

const PEERS_KEY = keyIn('m', 'peers')

/** Multiaddrs with peer ids, the most recently met last. */
export function loadPeers(db: Database): string[] {
  return db.get(PEERS_KEY)?.toString().split('\n').filter(Boolean) ?? []
}

export function savePeers(db: Database, addresses: readonly string[]): Promise<void> {
  return db.write((batch) => batch.put(PEERS_KEY, utf8(addresses.join('\n'))))
}

const NOTARY_KEY = keyIn('m', 'notary')
const NOTARY = jsonLayout<NotaryRecord>(
  "a notary's votes",
  z.object({
    notes: z.array(z.string()),
    isUnsure: z.boolean(),
    wish: z.object({ keys: z.array(Hex32), from: z.int() }).nullable(),
  }),
)

export function loadNotary(db: Database): NotaryRecord {
  return db.read(NOTARY, NOTARY_KEY) ?? NO_RECORD
}

export function saveNotary(db: Database, record: NotaryRecord): Promise<void> {
  return db.write((batch) => batch.put(NOTARY_KEY, NOTARY.encode(record)))
}

export interface OwnPast extends Doubts {
  /** The last few public keys that the outbox has written under, in hex. */
  writers: string[]
}

const PAST_KEY = keyIn('m', 'past')
const PAST = jsonLayout<OwnPast>(
  "the node's own past",
  z.object({
    writers: z.array(Hex32),
    unvouchedSince: z.number().optional(),
    jumpMs: z.number().optional(),
  }),
)

export function loadPast(db: Database): OwnPast {
  return db.read(PAST, PAST_KEY) ?? { writers: [] }
}

export function savePast(db: Database, past: OwnPast): Promise<void> {
  return db.write((batch) => batch.put(PAST_KEY, PAST.encode(past)))
}
