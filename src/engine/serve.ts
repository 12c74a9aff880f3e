import { type Bytes, equal, mapKey } from '../core/bytes.ts'
import type { Tree } from '../core/sparse-tree/nodes.ts'
import { prove } from '../core/sparse-tree/read.ts'
import type { ChainView } from '../protocol/chain-view.ts'
import { makeChunk } from '../protocol/chunk.ts'
import { GENESIS } from '../protocol/epoch.ts'
import { MAX_RANGE_EPOCHS, RANGE_BYTES, type Request, type Response, tipOf } from '../protocol/exchanges.ts'
import { encodeMultiproof } from '../protocol/multiproof.ts'
import { noteOf } from '../protocol/notaries/vote.ts'
import { type EpochBytes, sizeOf } from '../protocol/proved-epoch.ts'
import type { Engine } from './engine.ts'
import type { StoredCertificates } from './notaries/certificates.ts'

/** A held chain with its bodies and states. */
export interface ChainSource extends ChainView {
  epochBytes(epoch: number): EpochBytes | undefined
  findDelta(id: Bytes): { bytes: Bytes } | undefined
  original(hash: Bytes): Bytes | undefined
  stateAt(epoch: number): Tree
  readonly certificates: StoredCertificates
  /** Known only for an epoch at which a snapshot began the chain. */
  parentTranscript?(epoch: number): Bytes | undefined
}

function range(chain: ChainSource, { from, count, maxBytes = RANGE_BYTES }: Request<'epochs'>): EpochBytes[] {
  const epochs: EpochBytes[] = []
  for (let bytes = 0; epochs.length < count && bytes < Math.min(maxBytes, RANGE_BYTES); ) {
    const epoch = chain.epochBytes(from + epochs.length)
    if (!epoch) break
    epochs.push(epoch)
    bytes += sizeOf(epoch)
  }
  return epochs
}

function stateNamed(
  chain: ChainSource,
  { epoch, transcript }: { epoch: number; transcript: Bytes },
): Tree | null {
  const entry = chain.entry(epoch)
  return entry && equal(entry.transcript, transcript) ? chain.stateAt(epoch) : null
}

function notesFor(
  { certified, wantsVotes }: Request<'status'>,
  { certificates, certifying }: Engine,
): Pick<Response<'status'>, 'certified' | 'notes'> {
  if (!certifying || certified === undefined) return {}
  const notes = [...certificates.after(certified).map(noteOf), ...(wantsVotes ? certifying.votes.notes : [])]
  return { certified: certificates.latestEpoch, notes }
}

function epochNamed(
  named: { epoch: number; transcript: Bytes },
  chain: ChainSource,
  engine: Engine,
): (EpochBytes & { prevTranscript: Bytes }) | null {
  const kept = engine.certifying?.branches.find(named)
  if (kept) return kept
  const { epoch } = named
  const prevTranscript = epoch === 0 ? GENESIS.prevTranscript : chain.entry(epoch - 1)?.transcript
  const bytes = engine.chain.holds(named) && chain.epochBytes(epoch)
  return prevTranscript && bytes ? { ...bytes, prevTranscript } : null
}

function branch(request: Request<'branch'>, chain: ChainSource, engine: Engine): Response<'branch'>['found'] {
  const have = new Set(request.have.map(mapKey))
  const epochs: EpochBytes[] = []
  let { epoch, transcript } = request
  for (let bytes = 0; epochs.length < MAX_RANGE_EPOCHS && bytes < RANGE_BYTES; epoch--) {
    const isWanted = epoch >= request.from && !have.has(mapKey(transcript))
    const found = isWanted && epochNamed({ epoch, transcript }, chain, engine)
    if (!found) break
    epochs.unshift({ checkpoint: found.checkpoint, deltas: found.deltas })
    bytes += sizeOf(found)
    transcript = found.prevTranscript
  }
  return epochs.length > 0 ? { epochs, parent: transcript } : null
}

/** Answers a peer's question. It changes nothing: a submitted delta is an event for the engine instead. */
export function serve(
  request: Exclude<Request, { type: 'submit' }>,
  chain: ChainSource,
  engine: Engine,
  reportedMs: number,
): Response {
  switch (request.type) {
    case 'status':
      return {
        tip: tipOf(chain.head),
        oldest: chain.oldest,
        nowMs: reportedMs,
        ...notesFor(request, engine),
      }
    case 'marks':
      return {
        marks: request.epochs.map((epoch) => {
          const entry = chain.entry(epoch)
          const transcript = entry?.transcript ?? chain.parentTranscript?.(epoch + 1)
          return transcript ? { transcript, totalWork: entry?.totalWork ?? 0n } : null
        }),
      }
    case 'epochs':
      return { epochs: range(chain, request) }
    case 'deltas':
      return {
        deltas: request.ids.flatMap((id) => engine.pool.find(id) ?? chain.findDelta(id)?.bytes ?? []),
      }
    case 'pool': {
      const have = new Set(request.have.map(mapKey))
      const bids = equal(request.parent, engine.chain.open.prevTranscript) ? engine.pool.buffer.bids : []
      return {
        deltas: bids.filter(({ delta }) => !have.has(mapKey(delta.id))).map(({ delta }) => delta.bytes),
      }
    }
    case 'chunk': {
      const state = stateNamed(chain, request)
      return { chunk: state && makeChunk(state, request.after) }
    }
    case 'proof': {
      const state = stateNamed(chain, request)
      return { proof: state && encodeMultiproof(prove(state, request.keys)) }
    }
    case 'original':
      return { bytes: chain.original(request.hash) ?? null }
    case 'branch':
      return { found: branch(request, chain, engine) }
    case 'certificates': {
      const { before, covering } = chain.certificates.around(request.epoch)
      return { notes: [before ?? [], covering ?? []].flat() }
    }
  }
}
