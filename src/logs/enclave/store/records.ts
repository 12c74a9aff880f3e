// The byte layouts of an enclave store's values.
import type { Reader, Writer } from '../../../core/binary.ts'
import { type Bytes, copy, fromHex, textOf, toHex, utf8 } from '../../../core/bytes.ts'
import type { Link } from '../../../core/sparse-tree/link.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { jsonLayout, layout, readRoot, writeRoot } from '../../../store/records.ts'
import { PHASES, type Phase } from '../rules/decide.ts'
import type { Event } from '../rules/event.ts'
import type { SignedHead } from '../rules/log.ts'
import type { Listing } from '../rules/registry.ts'
import type { Endpoint } from '../rules/role-changes.ts'

/** Where an enclave stands. */
export interface Head {
  id: Hex
  number: number
  sequencer: Hex
  /** The sequencer before the last Migrate. */
  former: Hex | null
  phase: Phase
  /** The last Pause's seq, or 0. */
  pausedAt: number
  nextSeq: number
  timestamp: number
  /** The deadline of the last bundle that was closed as idle. No later event may have an earlier timestamp (E6). */
  notBefore: number
  /** How many bundles are closed, and the first seq and the deadline of the next. */
  bundles: number
  openSeq: number
  closesAt: number
  /** The state now. Its nodes from `sealedRef` on belong to no closed bundle. */
  tree: Link | null
  sealedRef: number
  /** Events that came without their content, and that no Delete has yet accounted for. */
  unexplained: number
  signed: { by: Hex; sth: SignedHead } | null
}

export const HEAD_NUMBERS = [
  'number',
  'pausedAt',
  'nextSeq',
  'timestamp',
  'notBefore',
  'bundles',
  'openSeq',
  'closesAt',
  'sealedRef',
  'unexplained',
] as const

function writeNumbers<Name extends string>(
  writer: Writer,
  names: readonly Name[],
  value: Record<Name, number>,
): Writer {
  return names.reduce((out, name) => out.uint(6, value[name]), writer)
}

function readNumbers<Name extends string>(reader: Reader, names: readonly Name[]): Record<Name, number> {
  const numbers = {} as Record<Name, number>
  for (const name of names) numbers[name] = reader.uint(6)
  return numbers
}

const takeHex = (reader: Reader, length = 32): Hex => toHex(reader.take(length))

export const HEAD = layout<Head>(
  "an enclave's head",
  (writer, head) =>
    writeRoot(writeNumbers(writer, HEAD_NUMBERS, head), head.tree)
      .put(fromHex(head.id + head.sequencer))
      .sized(fromHex(head.former ?? ''), 1)
      .uint(1, PHASES.indexOf(head.phase))
      .sized(utf8(JSON.stringify(head.signed))),
  (reader) => ({
    ...readNumbers(reader, HEAD_NUMBERS),
    tree: readRoot(reader),
    id: takeHex(reader),
    sequencer: takeHex(reader),
    former: toHex(reader.sized(1)) || null,
    phase: PHASES[reader.uint(1)]!,
    signed: JSON.parse(textOf(reader.sized())),
  }),
)

/** An event without its content, and what has become of it. A seq of 0 below means none, since nothing can target the Manifest. */
export interface EventRecord extends Omit<Event, 'enclave' | 'seq' | 'content' | 'content_hash'> {
  contentHash: Hex
  bundle: number
  /** The event that an Update or a Delete names. */
  target: number
  /** The event that last replaced this one; for an Update, the Update before it. */
  update: number
  /** When its content goes, by its own tag or its target's; 0 for never. */
  eraseAt: number
  isDeleted: boolean
  isErased: boolean
  isUnexplained: boolean
}

const EVENT_NUMBERS = ['exp', 'timestamp', 'bundle', 'target', 'update', 'eraseAt'] as const

/** It starts with the id, which is all that a bundle's tree reads. */
export const EVENT_RECORD = layout<EventRecord>(
  'an event',
  (writer, record) => {
    const { id, hash, from, sequencer, contentHash, sig, seq_sig, isDeleted, isErased, isUnexplained } =
      record
    writer.put(fromHex(id + hash + from + sequencer + contentHash + sig + seq_sig))
    return writeNumbers(writer, EVENT_NUMBERS, record)
      .uint(1, +isDeleted + 2 * +isErased + 4 * +isUnexplained)
      .sized(utf8(record.type))
      .sized(utf8(JSON.stringify(record.tags)), 3)
  },
  (reader) => {
    const hex = takeHex(reader, 288)
    const numbers = readNumbers(reader, EVENT_NUMBERS)
    const flags = reader.uint(1)
    return {
      id: hex.slice(0, 64),
      hash: hex.slice(64, 128),
      from: hex.slice(128, 192),
      sequencer: hex.slice(192, 256),
      contentHash: hex.slice(256, 320),
      sig: hex.slice(320, 448),
      seq_sig: hex.slice(448),
      ...numbers,
      isDeleted: (flags & 1) !== 0,
      isErased: (flags & 2) !== 0,
      isUnexplained: (flags & 4) !== 0,
      type: textOf(reader.sized()),
      tags: JSON.parse(textOf(reader.sized(3))),
    }
  },
)

export interface Bundle {
  firstSeq: number
  endSeq: number
  eventsRoot: Bytes
  tree: Link | null
}

export const BUNDLE = layout<Bundle>(
  'a bundle',
  (writer, bundle) =>
    writeRoot(writeNumbers(writer, ['firstSeq', 'endSeq'], bundle).put(bundle.eventsRoot), bundle.tree),
  (reader) => ({
    ...readNumbers(reader, ['firstSeq', 'endSeq']),
    eventsRoot: copy(reader.take(32)),
    tree: readRoot(reader),
  }),
)

export interface Totals {
  enclaves: number
  queues: number
  nextRef: number
}

export const LISTING = jsonLayout<Listing>('a Registry entry')
export const TOTALS = jsonLayout<Totals>('the totals')
export const ENDPOINTS = jsonLayout<Endpoint[]>("an enclave's endpoints")
/** The first and last seq whose erased content may still lie in LevelDB's files, and how many do. */
export const SCRUB = jsonLayout<[first: number, last: number, count: number]>('a range to scrub')
