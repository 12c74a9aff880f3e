// Items become evidence, or new versions of it, with the records that the extractor draws from them (§8).
import { extname } from 'node:path'
import { fromHex, toHex } from '../../../core/bytes.ts'
import { attempt, Refusal } from '../../../core/refusal.ts'
import { explainFileError } from '../../../files/text-file.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Author, Device } from '../device.ts'
import { ownAddresses, personAt, tagOf } from '../own-addresses.ts'
import { type Label, objection, type Scope } from '../rules/capability.ts'
import { type EntityId, type EvidenceId, entityIdOf, type OpId } from '../rules/ids.ts'
import type { Op } from '../rules/op.ts'
import { OWN_ADDRESS, type PayloadInput } from '../rules/payloads.ts'
import { digestOf, hashOf } from '../store/blobs.ts'
import { INDEX } from '../store/indexes.ts'
import { Directory } from './directory.ts'
import { drawnFrom, keepKeys, type Step, saySame, stepsOf } from './extract.ts'
import type { Reading } from './files.ts'
import type { Found, Item, Kind, Mention, Problem } from './item.ts'
import type { Source } from './source.ts'
import { isOlder } from './versions.ts'

const BATCH = { items: 512, bytes: 16 * 2 ** 20 }
/** After so many new items, the stores' journals are compressed at once. */
const MANY_ITEMS = 1000
/** Files teach no more of the user's addresses than this, and the summary tells no more types of file apart. */
const MAX_LEARNED = 100
const MAX_TYPES = 100
/** So many anchors fit a line of metadata. */
const MAX_ABSORBED = 30

export interface Ingested {
  added: EvidenceId[]
  /** Of those, the ones that are a new version of an earlier item. */
  updated: number
  /** Of those added, how many were read as each kind of thing. */
  understood: Record<Kind, number>
  /** The rest, which were kept but not read, by the ending of their names. */
  stored: Record<string, number>
  unchanged: number
  /** Of those, the ones that a later version has replaced. */
  older: number
  /** Items that were forgotten, and so are left out. */
  forgotten: number
  derived: number
  /** Email addresses that the files give as the user's own, and that were not known. */
  learned: string[]
  /** Where a file could be read in two ways, and which was taken. */
  guessed: Problem[]
  broken: Problem[]
}

type Offered = Item & { where: string }

interface Staged {
  item: Offered
  anchor: string
  hash: Hex
  size: number
  steps: Step[]
  isUpdate: boolean
  after?: OpId
}

function payloadOf({ item: { sourceType, metadata = {} }, anchor, hash, size, after }: Staged): PayloadInput {
  const stated = Object.entries(metadata).filter((field): field is [string, string] => Boolean(field[1]))
  const fields = { source_type: sourceType, source_anchor: anchor, content_hash: fromHex(hash), size, after }
  return { type: 'ingest', ...fields, metadata: Object.fromEntries(stated) }
}

/** Returns how many were written. A device may be allowed to ingest, and yet not to derive all that it could. */
function derive(author: Author, evidence: OpId, steps: readonly Step[]): number {
  const written = new Map<Step, OpId>()
  for (const step of steps) {
    const missing = step.supports.filter((support) => !written.has(support))
    const lacksEntity = missing.some(({ payload }) => payload.type === 'entity')
    if (lacksEntity && !('about' in step.payload)) continue
    const supports = [
      evidence,
      ...step.supports.map((support) => written.get(support)).filter((id) => id !== undefined),
    ]
    const op = attempt(() =>
      author(lacksEntity ? ({ ...step.payload, about: [] } as PayloadInput) : step.payload, supports),
    )
    if (!(op instanceof Refusal)) written.set(step, op.op_id)
    else if (op.code !== 'UNAUTHORISED') throw op
  }
  return written.size
}

class Ingestion implements Reading {
  readonly result: Ingested = {
    added: [],
    updated: 0,
    understood: { events: 0, tasks: 0, contacts: 0, messages: 0, photos: 0 },
    stored: {},
    unchanged: 0,
    older: 0,
    forgotten: 0,
    derived: 0,
    learned: [],
    guessed: [],
    broken: [],
  }
  readonly #device: Device
  readonly #scope: Scope
  readonly #again: boolean
  readonly #own: Map<string, boolean>
  /** Each address that was learned, and an item that gives it. */
  readonly #learned = new Map<string, [sourceType: string, anchor: string]>()
  readonly #entities = new RecentMap<string, EntityId>(10_000)
  readonly #staged = new Map<string, Staged>()
  #stagedBytes = 0
  #directory: Directory | undefined
  #forgottenSizes: Set<number> | undefined

  constructor(device: Device, again: boolean, own: Map<string, boolean>) {
    this.#device = device
    this.#scope = device.grant().token.att
    this.#again = again
    this.#own = own
  }

  readonly isOwnAddress = (email: string): boolean | undefined => this.#own.get(email.toLowerCase())
  readonly tagOf = (email: string): string => tagOf(personAt(this.#device.user, email))

  async wasForgotten({ size, read }: Source): Promise<boolean> {
    const { projection, log } = this.#device
    if (!this.#forgottenSizes) {
      this.#forgottenSizes = new Set()
      for await (const id of projection.ids(INDEX.ofType('tombstone')))
        this.#forgottenSizes.add((log.get(log.get(id).supports[0]!) as Op<'ingest'>).payload.size)
    }
    if (this.#again || !this.#forgottenSizes.has(size)) return false
    const { versions } = projection.item('file', (await digestOf(read())).hash)
    return versions.length > 0 && projection.unforgotten(versions).length === 0
  }

  readonly #idOf = ({ type, key, entity }: Mention): EntityId => {
    const name = `${type} ${key}`
    return (
      entity ??
      this.#entities.get(name) ??
      this.#entities.set(name, entityIdOf(this.#device.user, type, key)).get(name)!
    )
  }

  #note(where: string, error: unknown): undefined {
    const explained = explainFileError(error, 'read it')
    if (!(explained instanceof Refusal) || explained.code.startsWith('STORE_')) throw error
    this.result.broken.push({ where, problem: explained.message })
  }

  #versionsOf(sourceType: string, anchor: string): Op<'ingest'>[] {
    const { projection, log } = this.#device
    return projection.item(sourceType, anchor).versions.map((id) => log.get(id) as Op<'ingest'>)
  }

  /** An event whose UID others share is known by its time and title too, unless it has been the one to hold that UID. */
  #eventAnchor({ anchor, ownAnchor, metadata = {} }: Item, hash: Hex): string {
    if (this.#versionsOf('calendar', ownAnchor!.anchor).length > 0) return ownAnchor!.anchor
    if (!ownAnchor!.isNeeded) return anchor!
    const versions = this.#versionsOf('calendar', anchor!)
    const isThis = ({ op_id, payload }: Op<'ingest'>): boolean =>
      toHex(payload.content_hash) === hash && this.#device.projection.stateOf(op_id) === 'forgotten'
    // It stays out if it was forgotten along with all that had its UID.
    if (!this.#again && versions.some(isThis)) return anchor!
    const held = versions.at(-1)?.payload
    const isSame = held?.metadata.title === metadata.title && held?.metadata.start === metadata.start
    return held && (isSame || toHex(held.content_hash) === hash) ? anchor! : ownAnchor!.anchor
  }

  /** A card with no UID is known by the hash of its first version. */
  #cardAnchor(item: Item, hash: Hex): string {
    const { projection, log } = this.#device
    const holders = projection.holdersOf(hash).map((id) => (log.get(id) as Op<'ingest'>).payload)
    const held = holders.findLast(({ source_type }) => source_type === 'contact')?.source_anchor
    if (held || this.#staged.has(`contact ${hash}`) || this.#versionsOf('contact', hash).length > 0)
      return held ?? hash
    return this.#directory!.olderSelves(item)[0] ?? hash
  }

  async add(item: Offered): Promise<void> {
    const { projection, log, blobs, now } = this.#device
    const { sourceType, content, metadata = {}, card, owner } = item
    const label: Label = {
      resources: ['evidence'],
      sources: [sourceType],
      predicates: [],
      span: [now(), now()],
    }
    const lacking = objection(this.#scope, 'write', label)
    if (lacking) throw new Refusal('UNAUTHORISED', `this device's capability does not cover ${lacking}`)
    const { hash, size } =
      typeof content === 'function'
        ? await digestOf(content())
        : { hash: hashOf(content), size: content.length }
    if (card) this.#directory ??= await Directory.of(projection, this.#idOf)
    const anchor = item.ownAnchor
      ? this.#eventAnchor(item, hash)
      : (item.anchor ?? (card ? this.#cardAnchor(item, hash) : hash))
    const name = `${sourceType} ${anchor}`
    if (this.#staged.has(name) || this.#staged.size >= BATCH.items || this.#stagedBytes > BATCH.bytes)
      await this.flush()

    const { versions, tombstone: after } = projection.item(sourceType, anchor)
    const earlier = projection.unforgotten(versions).map((id) => log.get(id) as Op<'ingest'>)
    if (after && earlier.length === 0 && !this.#again) return void this.result.forgotten++
    if (owner && !this.#own.has(owner) && this.#own.size < MAX_LEARNED) {
      this.#own.set(owner, true)
      this.#learned.set(owner, [sourceType, anchor])
    }
    const [held, isSame] = [
      earlier.at(-1),
      earlier.map(({ payload }) => toHex(payload.content_hash) === hash),
    ]
    const isReread = isSame.at(-1) ?? false

    const isPast =
      held !== undefined &&
      !isReread &&
      isOlder(metadata, held.payload.metadata, sourceType, isSame.includes(true))
    if (!isPast || this.#again) {
      const absorbs = card && !item.anchor && held ? this.#retireOlderSelves(item, held) : ''
      if (absorbs) item.metadata = { ...metadata, absorbs }
      if (card) this.#directory!.enter(item, anchor, hash)
      const steps = item.findings ? stepsOf(item.findings, this.#idOf) : []
      if (!isReread || absorbs || this.#wasMisread(held!, item, steps)) {
        if (held) keepKeys(steps, held.op_id, projection, isReread)
        return this.#stage(name, { item, anchor, hash, size, steps, isUpdate: held !== undefined, after })
      }
    }
    this.result.unchanged++
    this.result.older += Number(isPast)
    if (isSame.includes(true) && !blobs.has(hash))
      await blobs.put(hash, size, typeof content === 'function' ? content() : [content])
  }

  /** Whether the same bytes are now read to say something else. Items with no file's name were read by the first release. */
  #wasMisread({ op_id, payload: { metadata: held } }: Op<'ingest'>, item: Item, steps: Step[]): boolean {
    if (!item.findings) return false
    const differs = (field: string): boolean => (held[field] ?? '') !== (item.metadata?.[field] ?? '')
    // A calendar's zone is no part of an event's bytes. A copy that names none changes nothing.
    const isDisowned = item.owner !== undefined && this.#own.get(item.owner) === false
    if (held.file && !this.#again && !isDisowned)
      return differs('start') && Boolean(item.metadata?.start?.endsWith('Z'))
    if (['start', 'range', 'declined', 'due_after_ms'].some(differs)) return true
    return !saySame(steps, drawnFrom(op_id, this.#device.projection))
  }

  /** The first release kept each edit of a card with no UID as a contact of its own. The older ones get a version that says nothing, and their anchors are returned. */
  #retireOlderSelves(item: Offered, { op_id }: Op<'ingest'>): string {
    const retiring: string[] = []
    for (const anchor of this.#directory!.olderSelves(item, { isSure: true }).slice(0, MAX_ABSORBED)) {
      const older = this.#versionsOf('contact', anchor).at(-1)
      if (
        !older ||
        older.op_id >= op_id ||
        older.payload.metadata.file ||
        this.#device.projection.stateOf(older.op_id) !== 'live'
      )
        continue
      const [hash, { size, after }] = [toHex(older.payload.content_hash), older.payload]
      const metadata = { ...older.payload.metadata, file: item.metadata?.file, status: 'replaced' }
      const retired = { ...item, metadata, content: () => this.#device.blobs.chunks(hash) }
      this.#staged.set(`contact ${anchor}`, {
        item: retired,
        anchor,
        hash,
        size,
        steps: [],
        isUpdate: true,
        after,
      })
      retiring.push(anchor)
    }
    return retiring.join(' ')
  }

  /** Content that is not in memory can be read only now, so it is not kept waiting. */
  async #stage(name: string, staged: Staged): Promise<void> {
    const { item, hash, size } = staged
    if (typeof item.content === 'function') await this.#device.blobs.put(hash, size, item.content())
    this.#staged.set(name, staged)
    this.#stagedBytes += size
    if (typeof item.content === 'function') await this.flush()
  }

  #count({ item: { kind, metadata }, isUpdate }: Staged, id: OpId): void {
    const { added, understood, stored } = this.result
    added.push(id as EvidenceId)
    this.result.updated += Number(isUpdate)
    if (kind) return void understood[kind]++
    const ending = /^\.\w{1,10}$/.exec(extname(metadata?.file ?? ''))?.[0].toLowerCase() ?? 'other'
    const type = ending in stored || Object.keys(stored).length < MAX_TYPES ? ending : 'other'
    stored[type] = (stored[type] ?? 0) + 1
  }

  /** The bytes go to disk first, so that no op names content that a crash has lost. */
  async flush(): Promise<void> {
    const [device, batch] = [this.#device, [...this.#staged.values()]]
    this.#staged.clear()
    this.#stagedBytes = 0
    if (batch.length === 0) return
    await device.blobs.putAll(
      batch.flatMap(({ hash, item: { content: bytes } }) =>
        typeof bytes === 'function' ? [] : { hash, bytes },
      ),
    )
    const refused: Hex[] = []
    await device.write((author) => {
      for (const staged of batch) {
        let id: OpId | undefined
        try {
          id = author(payloadOf(staged)).op_id
          this.#count(staged, id)
          this.result.derived += derive(author, id, staged.steps)
        } catch (error) {
          this.#note(staged.item.where, error)
          if (!id) refused.push(staged.hash)
        }
      }
    })
    await device.blobs.erase(refused.filter((hash) => device.projection.holdersOf(hash).length === 0))
  }

  async take(found: Found): Promise<void> {
    if ('problem' in found) this.result.broken.push(found)
    else await this.add(found).catch((error) => this.#note(found.where, error))
    if ('guess' in found && found.guess)
      this.result.guessed.push({ where: found.where, problem: found.guess })
  }

  async finish(): Promise<Ingested> {
    const [device, { result }] = [this.#device, this]
    await this.flush()
    for (const [object, [sourceType, anchor]] of this.#learned) {
      const evidence = device.projection.item(sourceType, anchor).versions.at(-1)
      const payload: PayloadInput = {
        type: 'claim',
        subject: null,
        predicate: OWN_ADDRESS,
        object,
        confidence: 80,
      }
      if (evidence && (await device.write((author) => derive(author, evidence, [{ payload, supports: [] }]))))
        result.learned.push(object)
    }
    result.derived += result.learned.length
    if (result.added.length >= MANY_ITEMS)
      await Promise.all([device.log.db.settle(), device.projection.settle()])
    return result
  }
}

export interface IngestOptions {
  /** Also take items that were forgotten, and versions that a later one has replaced; and read the rest afresh. */
  again?: boolean
  signal?: AbortSignal
  onProgress?(items: number): void
}

export async function ingest(
  device: Device,
  read: (reading: Reading) => Iterable<Found> | AsyncIterable<Found>,
  options: IngestOptions = {},
): Promise<Ingested> {
  const ingestion = new Ingestion(device, options.again ?? false, await ownAddresses(device.projection))
  let count = 0
  for await (const found of read(ingestion)) {
    options.signal?.throwIfAborted()
    await ingestion.take(found)
    options.onProgress?.(++count)
  }
  return ingestion.finish()
}
