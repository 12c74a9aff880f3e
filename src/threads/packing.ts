// How jobs cross between threads. A message costs a microsecond or two for each array in it, and a view takes its whole
// buffer along. A proved epoch has thousands of both, so all the epochs of a message cross as one array, which is moved.
import { Reader, Writer } from '../core/binary.ts'
import type { Bytes } from '../core/bytes.ts'
import { entryOf, readEntry, writeEntry } from '../protocol/chain-view.ts'
import { perCategory } from '../protocol/constants.ts'
import type { Job, JobResult, Jobs } from '../protocol/jobs.ts'
import { type EpochBytes, type ProvedEpoch, sizeOf } from '../protocol/proved-epoch.ts'

type VerifyArgs = Parameters<Jobs['verifyEpoch']>

const readerOf = (bytes: unknown): Reader =>
  new Reader(bytes as Bytes, (problem) => {
    throw new Error(`broken invariant: a job does not unpack, as ${problem}`)
  })

const lengthOf = (epoch: EpochBytes): number => sizeOf(epoch) + 8 + 4 * epoch.deltas.length
const writeBytes = (writer: Writer, { checkpoint, deltas }: EpochBytes): Writer =>
  writer.sized(checkpoint, 4).list(deltas, (out, delta) => out.sized(delta, 4), 4)
const readBytes = (reader: Reader): EpochBytes => ({
  checkpoint: reader.sized(4),
  deltas: reader.list(() => reader.sized(4), 4),
})

function writeArgs(writer: Writer, ...[open, epoch, options]: VerifyArgs): void {
  writer.uint(6, open.epoch).put(open.prevRoot).put(open.prevTranscript)
  for (const threshold of open.thresholds) writer.uint(1, threshold)
  writeBytes(writer.uint(1, options?.deltasAreSigned ? 1 : 0), epoch)
}

function unpackArgs(reader: Reader): VerifyArgs {
  const open = {
    epoch: reader.uint(6),
    prevRoot: reader.take(32),
    prevTranscript: reader.take(32),
    thresholds: perCategory(() => reader.uint(1)),
  }
  const deltasAreSigned = reader.uint(1) === 1
  return [open, readBytes(reader), { deltasAreSigned }]
}

/** An entry, the parent's transcript, and three counts. */
const FIXED_BYTES = 175 + 32 + 6

function provedLength(proved: ProvedEpoch): number {
  const { deltaIds, changes, originals } = proved
  const valueBytes = changes.reduce((sum, { value }) => sum + 66 + value.length, 0)
  const originalBytes = originals.reduce((sum, { bytes }) => sum + 34 + bytes.length, 0)
  return FIXED_BYTES + lengthOf(proved) + 32 * deltaIds.length + valueBytes + originalBytes
}

function writeProved(writer: Writer, proved: ProvedEpoch): void {
  const { deltaIds, changes, originals } = proved
  writeBytes(writeEntry(writer, entryOf(proved, proved.work, 0)), proved)
    .put(proved.prevTranscript)
    .list(deltaIds, (out, id) => out.put(id))
    .list(changes, (out, { key, value, stem }) => out.put(key).sized(value).put(stem))
    .list(originals, (out, { hash, bytes }) => out.put(hash).sized(bytes))
}

function unpackProved(reader: Reader): ProvedEpoch {
  const { epoch, id, root, transcript, thresholds, score, totalWork } = readEntry(reader)
  const { checkpoint, deltas } = readBytes(reader)
  return {
    epoch,
    root,
    transcript,
    thresholds,
    id,
    score,
    checkpoint,
    deltas,
    prevTranscript: reader.take(32),
    work: totalWork,
    deltaIds: reader.list(() => reader.take(32)),
    changes: reader.list(() => ({ key: reader.take(32), value: reader.sized(), stem: reader.take(32) })),
    originals: reader.list(() => ({ hash: reader.take(32), bytes: reader.sized() })),
  }
}

const provesEpoch = ({ name }: Job): boolean => name === 'verifyEpoch' || name === 'seal'

/** A null item is the next in `bytes`. */
export interface Packed<Item> {
  items: (Item | null)[]
  bytes: Bytes
}

export function packJobs(jobs: Job[]): Packed<Job> {
  const verifying = jobs.flatMap(({ name, args }) => (name === 'verifyEpoch' ? [args as VerifyArgs] : []))
  const writer = new Writer(verifying.reduce((sum, [, epoch]) => sum + 74 + lengthOf(epoch), 0))
  for (const args of verifying) writeArgs(writer, ...args)
  return { items: jobs.map((job) => (job.name === 'verifyEpoch' ? null : job)), bytes: writer.finish() }
}

export function unpackJobs({ items, bytes }: Packed<Job>): Job[] {
  const reader = readerOf(bytes)
  return items.map((job) => job ?? { name: 'verifyEpoch', args: unpackArgs(reader) })
}

export function packResults(jobs: Job[], results: JobResult[]): Packed<JobResult> {
  const proved: ProvedEpoch[] = []
  const items = results.map((result, i) => {
    if (!('value' in result) || !provesEpoch(jobs[i]!)) return result
    proved.push(result.value as ProvedEpoch)
    return null
  })
  const writer = new Writer(proved.reduce((sum, each) => sum + provedLength(each), 0))
  for (const each of proved) writeProved(writer, each)
  return { items, bytes: writer.finish() }
}

export function unpackResults({ items, bytes }: Packed<JobResult>): JobResult[] {
  const reader = readerOf(bytes)
  return items.map((result) => result ?? { value: unpackProved(reader) })
}
