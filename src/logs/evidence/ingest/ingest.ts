// Items become evidence, or new versions of it, with the records that the extractor draws from them (§8).
import { extname } from 'node:path'
import { setImmediate } from 'node:timers/promises'
import { fromHex, toHex } from '../../../core/bytes.ts'
import { attempt, Refusal } from '../../../core/refusal.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Author, Device } from '../device.ts'
import { ownAddresses, personAt, tagOf } from '../own-addresses.ts'
import { type Label, objection, type Scope } from '../rules/capability.ts'
import { type EntityId, type EvidenceId, entityIdOf, type OpId } from '../rules/ids.ts'
import type { Op } from '../rules/op.ts'
import { OWN_ADDRESS, type PayloadInput } from '../rules/payloads.ts'
import { SigningThread } from '../signing-thread.ts'
import { digestOf, hashOf } from '../store/blobs.ts'
import { Directory } from './directory.ts'
import { keepKeys, type Step, stepsOf } from './extract.ts'
import { problemOf, type Reading } from './files.ts'
import { Held } from './held.ts'
import type { Found, Item, Kind, Mention, Problem } from './item.ts'
import type { Source } from './source.ts'
import { isOlder } from './versions.ts'

const BATCH = { items: 512, bytes: 16 * 2 ** 20 }
const ITEMS_A_TURN = 16
/** After so many new items, the stores' journals are compressed at once. */
const MANY_ITEMS = 1000
/** Files teach no more of the user's addresses than this, and the summary tells no more types of file apart. */
const MAX_LEARNED = 100
const MAX_TYPES = 100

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
  /** The batch before. The next is read while this one waits for the disk. */
  #writing = { names: new Set<string>(), done: Promise.resolve() }
  #directory: Directory | undefined
  #thread: SigningThread | undefined
  readonly #held: Held

  constructor(device: Device, again: boolean, own: Map<string, boolean>) {
    this.#device = device
    this.#scope = device.grant().token.att
    this.#again = again
    this.#held = new Held(device.projection, again)
    this.#own = own
  }

  readonly isOwnAddress = (email: string): boolean | undefined => this.#own.get(email.toLowerCase())
  readonly tagOf = (email: string): string => tagOf(personAt(this.#device.user, email))

  readonly wasForgotten = (source: Source): Promise<boolean> => this.#held.wasForgotten(source)

  readonly #idOf = ({ type, key, entity }: Mention): EntityId => {
    const name = `${type} ${key}`
    return (
      entity ??
      this.#entities.get(name) ??
      this.#entities.set(name, entityIdOf(this.#device.user, type, key)).get(name)!
    )
  }

  #note(where: string, error: unknown): undefined {
    this.result.broken.push(problemOf(where, error))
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
    const anchor = this.#held.anchorOf(item, hash, this.#directory)
    const name = `${sourceType} ${anchor}`
    if (this.#staged.has(name) || this.#writing.names.has(name)) await this.flush()
    else if (this.#staged.size >= BATCH.items || this.#stagedBytes > BATCH.bytes) await this.#beginWriting()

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
      const isDisowned = owner !== undefined && this.#own.get(owner) === false
      if (!isReread || absorbs || this.#held.wasMisread(held!, item, steps, isDisowned)) {
        if (held) keepKeys(steps, held.op_id, projection, isReread)
        return this.#stage(name, { item, anchor, hash, size, steps, isUpdate: held !== undefined, after })
      }
    }
    this.result.unchanged++
    this.result.older += Number(isPast)
    if (isSame.includes(true) && !blobs.has(hash))
      await blobs.put(hash, size, typeof content === 'function' ? content() : [content])
  }

  /** Gives each of a card's older selves a version that says nothing, and returns their anchors. */
  #retireOlderSelves(item: Offered, held: Op<'ingest'>): string {
    const older = this.#held.olderSelves(item, held, this.#directory!).map(({ payload }) => payload)
    for (const { source_anchor: anchor, content_hash, size, after, metadata: said } of older) {
      const [hash, metadata] = [
        toHex(content_hash),
        { ...said, file: item.metadata?.file, status: 'replaced' },
      ]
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
    }
    return older.map(({ source_anchor }) => source_anchor).join(' ')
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

  async #beginWriting(): Promise<void> {
    await this.#writing.done
    this.#writing = { names: new Set(this.#staged.keys()), done: this.#write([...this.#staged.values()]) }
    // Its failure is thrown where it is next waited for.
    this.#writing.done.catch(() => undefined)
    this.#staged.clear()
    this.#stagedBytes = 0
  }

  async flush(): Promise<void> {
    await this.#beginWriting()
    await this.#writing.done
    this.#writing.names.clear()
  }

  async close(): Promise<void> {
    await this.#writing.done.finally(() => this.#thread?.close())
  }

  /** The bytes go to disk first, so that no op names content that a crash has lost. */
  async #write(batch: Staged[]): Promise<void> {
    const device = this.#device
    if (batch.length === 0) return
    await device.blobs.putAll(
      batch.flatMap(({ hash, item: { content: bytes } }) =>
        typeof bytes === 'function' ? [] : { hash, bytes },
      ),
    )
    if (batch.length === BATCH.items) this.#thread ??= new SigningThread(device.seed)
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
    }, this.#thread)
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
  try {
    for await (const found of read(ingestion)) {
      options.signal?.throwIfAborted()
      await ingestion.take(found)
      options.onProgress?.(++count)
      // Reading never waits, so the batch that is being written is let go on.
      if (count % ITEMS_A_TURN === 0) await setImmediate()
    }
    return await ingestion.finish()
  } finally {
    await ingestion.close()
  }
}
