// How jobs cross between threads. A message costs a microsecond or two for each array in it, and a view takes its whole
// buffer along. A proved epoch has thousands of both, so it crosses as one array, as does an epoch to be verified.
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

function packArgs(...[open, epoch, options]: VerifyArgs): Bytes {
  const writer = new Writer(74 + lengthOf(epoch))
    .uint(6, open.epoch)
    .put(open.prevRoot)
    .put(open.prevTranscript)
  for (const threshold of open.thresholds) writer.uint(1, threshold)
  return writeBytes(writer.uint(1, options?.deltasAreSigned ? 1 : 0), epoch).finish()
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

function packProved(proved: ProvedEpoch): Bytes {
  const { deltaIds, changes, originals } = proved
  const valueBytes = changes.reduce((sum, { value }) => sum + 66 + value.length, 0)
  const originalBytes = originals.reduce((sum, { bytes }) => sum + 34 + bytes.length, 0)
  // With the exact length, the array is made once and not copied.
  const writer = new Writer(
    FIXED_BYTES + lengthOf(proved) + 32 * deltaIds.length + valueBytes + originalBytes,
  )
  return writeBytes(writeEntry(writer, entryOf(proved, proved.work, 0)), proved)
    .put(proved.prevTranscript)
    .list(deltaIds, (out, id) => out.put(id))
    .list(changes, (out, { key, value, stem }) => out.put(key).sized(value).put(stem))
    .list(originals, (out, { hash, bytes }) => out.put(hash).sized(bytes))
    .finish()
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

export const packJob = (job: Job): Job =>
  job.name === 'verifyEpoch' ? { ...job, args: [packArgs(...(job.args as VerifyArgs))] } : job

export const unpackJob = (job: Job): Job =>
  job.name === 'verifyEpoch' ? { ...job, args: unpackArgs(readerOf(job.args[0])) } : job

export const packResult = (job: Job, result: JobResult): JobResult =>
  'value' in result && provesEpoch(job) ? { value: packProved(result.value as ProvedEpoch) } : result

export const unpackValue = (job: Job, value: unknown): unknown =>
  provesEpoch(job) ? unpackProved(readerOf(value)) : value
