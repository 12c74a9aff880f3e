// Items become evidence, and the deterministic extractor adds what it found in them (§8).
import { fromHex, toHex, utf8 } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import { attempt, Refusal } from '../../../core/refusal.ts'
import { explainFileError } from '../../../files/text-file.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Author, Device } from '../device.ts'
import { type Label, objection } from '../rules/capability.ts'
import { type EvidenceId, entityIdOf, type OpId } from '../rules/ids.ts'
import type { Op } from '../rules/op.ts'
import type { PayloadInput } from '../rules/payloads.ts'
import { type Content, chunksOf, digestOf } from '../store/blobs.ts'
import type { Found } from './files.ts'
import type { Findings, Item, Mention, Problem } from './item.ts'

const ITEMS_A_BATCH = 256

export interface Ingested {
  added: EvidenceId[]
  /** Of those, the ones that are a new version of an earlier item. */
  updated: number
  unchanged: number
  /** Items that were forgotten, and so are left out. */
  forgotten: number
  derived: number
  broken: Problem[]
}

interface Staged extends Item {
  where: string
  anchor: string
  hash: Hex
  size: number
  isUpdate: boolean
  after?: OpId
}

const contentOf = ({ content }: Item): Content =>
  typeof content === 'string' ? chunksOf(content) : [content]
const keyOf = (...parts: unknown[]): string => toHex(H('', utf8(JSON.stringify(parts))).subarray(0, 8))

function payloadOf({ sourceType, anchor, hash, size, after, metadata = {} }: Staged): PayloadInput {
  const stated = Object.entries(metadata).filter((field): field is [string, string] => Boolean(field[1]))
  const fields = { source_type: sourceType, source_anchor: anchor, content_hash: fromHex(hash), size, after }
  return { type: 'ingest', ...fields, metadata: Object.fromEntries(stated) }
}

function extract(device: Device, author: Author, evidence: OpId, findings: Findings): number {
  let count = 0
  /** A device may be allowed to ingest, and yet not to derive all that it could. */
  function derive(payload: PayloadInput, ...supports: (Op | undefined)[]): Op | undefined {
    const ids = [evidence, ...supports.flatMap((support) => support?.op_id ?? [])]
    const op = attempt(() => author(payload, ids))
    if (op instanceof Refusal && op.code !== 'UNAUTHORISED') throw op
    if (op instanceof Refusal) return undefined
    count++
    return op
  }
  const mentions = new Map<string, Op<'entity'> | undefined>()
  function mention({ type, key, name }: Mention): Op<'entity'> | undefined {
    const entity = entityIdOf(device.user, type, key)
    if (!mentions.has(entity))
      mentions.set(entity, derive({ type: 'entity', entity, entity_type: type, name }) as Op<'entity'>)
    return mentions.get(entity)
  }

  const said = new Set<string>()
  const claims = findings.claims.map(({ subject: named, ...claim }) => {
    const source = named && mention(named)
    const subject = source?.payload.entity ?? null
    const key = keyOf(subject, claim.predicate, claim.object)
    if ((named && !source) || said.has(key)) return undefined
    said.add(key)
    return derive({ type: 'claim', key, subject, ...claim }, source)
  })
  for (const { of, name } of findings.aliases ?? []) {
    const source = mention(of)
    if (source) derive({ type: 'alias', entity: source.payload.entity, name }, source)
  }
  const named = [...mentions.values()].filter((op) => op !== undefined)
  const about = named.map(({ payload }) => payload.entity)
  const { episode, action } = findings
  const episodeOp =
    episode && derive({ type: 'episode', key: keyOf(episode.title), ...episode, about }, claims[0], ...named)
  if (action) {
    const key = keyOf(action.text, action.when?.start)
    derive({ type: 'action', key, ...action, about }, episodeOp ?? claims[0], ...named)
  }
  return count
}

class Ingestion {
  readonly result: Ingested = { added: [], updated: 0, unchanged: 0, forgotten: 0, derived: 0, broken: [] }
  readonly #device: Device
  readonly #again: boolean
  readonly #staged = new Map<string, Staged>()

  constructor(device: Device, again: boolean) {
    this.#device = device
    this.#again = again
  }

  async #orNote<T>(where: string, work: () => Promise<T>): Promise<T | undefined> {
    try {
      return await work()
    } catch (error) {
      const explained = explainFileError(error, 'read it')
      if (!(explained instanceof Refusal) || explained.code.startsWith('STORE_')) throw error
      this.result.broken.push({ where, problem: explained.message })
      return undefined
    }
  }

  async add(item: Item & { where: string }): Promise<void> {
    const { projection, log, blobs, now } = this.#device
    const sources = [item.sourceType]
    const label: Label = { resources: ['evidence'], sources, predicates: [], span: [now(), now()] }
    const lacking = objection(this.#device.grant().token.att, 'write', label)
    if (lacking)
      return void this.result.broken.push({
        where: item.where,
        problem: `this device's capability does not cover ${lacking}`,
      })
    const digest = await this.#orNote(item.where, () => digestOf(contentOf(item)))
    if (!digest) return
    const anchor = item.anchor ?? digest.hash
    const name = `${item.sourceType} ${anchor}`
    if (this.#staged.has(name) || this.#staged.size >= ITEMS_A_BATCH) await this.flush()

    const { versions, tombstone: after } = projection.item(item.sourceType, anchor)
    const earlier = projection.unforgotten(versions).map((id) => (log.get(id) as Op<'ingest'>).payload)
    if (after && earlier.length === 0 && !this.#again) return void this.result.forgotten++
    const isSame = earlier.map(({ content_hash }) => toHex(content_hash) === digest.hash)
    // An old export must not undo a newer one. Without revisions to compare, content that was seen before counts as older.
    const [offered, held] = [item.metadata?.revision, earlier.at(-1)?.metadata.revision]
    const isOlder = offered && held && offered !== held ? offered < held : isSame.includes(true)
    if (!isSame.at(-1) && (!isOlder || this.#again))
      return void this.#staged.set(name, { ...item, ...digest, anchor, isUpdate: earlier.length > 0, after })
    this.result.unchanged++
    if (isSame.includes(true) && !blobs.has(digest.hash))
      await this.#orNote(item.where, () => blobs.put(digest.hash, contentOf(item)))
  }

  /** The bytes go to disk first, so that no op names content that a crash has lost. */
  async flush(): Promise<void> {
    const [device, { result }] = [this.#device, this]
    const items = [...this.#staged.values()]
    this.#staged.clear()
    const stored: Staged[] = []
    for (let at = 0; at < items.length; at += 32) {
      const puts = items
        .slice(at, at + 32)
        .map((item) =>
          this.#orNote(item.where, () => device.blobs.put(item.hash, contentOf(item)).then(() => item)),
        )
      stored.push(...(await Promise.all(puts)).filter((item) => item !== undefined))
    }
    if (stored.length === 0) return
    const refused: Hex[] = []
    await device.write(async (author) => {
      for (const item of stored) {
        const { where, hash, findings, isUpdate } = item
        const op = await this.#orNote(where, async () => author(payloadOf(item)))
        if (!op) {
          refused.push(hash)
          continue
        }
        result.added.push(op.op_id as EvidenceId)
        result.updated += Number(isUpdate)
        if (findings)
          result.derived +=
            (await this.#orNote(where, async () => extract(device, author, op.op_id, findings))) ?? 0
      }
    })
    for (const hash of refused)
      if (device.projection.holdersOf(hash).length === 0) await device.blobs.erase(hash)
  }
}

export interface IngestOptions {
  /** Also take items that were forgotten, and versions that a later one has replaced. */
  again?: boolean
  signal?: AbortSignal
  onProgress?(items: number): void
}

export async function ingest(
  device: Device,
  found: Iterable<Found> | AsyncIterable<Found>,
  options: IngestOptions = {},
): Promise<Ingested> {
  device.grant()
  const ingestion = new Ingestion(device, options.again ?? false)
  let count = 0
  for await (const item of found) {
    options.signal?.throwIfAborted()
    if ('problem' in item) ingestion.result.broken.push(item)
    else await ingestion.add(item)
    options.onProgress?.(++count)
  }
  await ingestion.flush()
  return ingestion.result
}
