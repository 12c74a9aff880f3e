import { hostname } from 'node:os'
import type { Client } from '../../client/client.ts'
import { type Bytes, fromHex, toHex, utf8 } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { ensureSecret } from '../../files/secret-file.ts'
import type { FrontierProof } from './anchor.ts'
import { Device } from './device.ts'
import { itemsAt } from './ingest/files.ts'
import { type Ingested, type IngestOptions, ingest } from './ingest/ingest.ts'
import { heldAddresses } from './own-addresses.ts'
import {
  accept,
  type DeviceInfo,
  devicesOf,
  found,
  type Invitation,
  invite,
  type Narrowing,
  revoke,
} from './pairing.ts'
import { type EntityId, type EvidenceId, entityIdOf, type NodeId, type OpId, parseId } from './rules/ids.ts'
import { isA, type Op } from './rules/op.ts'
import { MAX_DEPENDANTS, OWN_ADDRESS, type PayloadInput } from './rules/payloads.ts'
import { hashOf } from './store/blobs.ts'
import type { Received } from './store/inbox.ts'
import type { Synced } from './sync/session.ts'
import { type Verified, verify } from './verify.ts'
import { Detail, type Entity } from './views/detail.ts'
import { DebugGraph } from './views/graph.ts'
import { Inference } from './views/inference.ts'
import { Salience } from './views/salience.ts'

/** What an application may write itself. Evidence, tombstones and capabilities have methods of their own. */
export type Draft = Exclude<PayloadInput, { type: 'ingest' | 'tombstone' | 'delegate' | 'revoke' }>

export interface NewEvidence {
  sourceType: string
  /** The upstream system's name for it. Without one, its hash. */
  anchor?: string
  content: Bytes
  /** Of two versions, that with the greater `revision` is the newer. */
  metadata?: Record<string, string | undefined>
}

export interface Forgetting {
  /** Every version of the item. */
  evidence: EvidenceId[]
  dependants: OpId[]
}

/** One device's copy of a person's evidence, and of all that has been derived from it. */
export class Mesh {
  /** The four projections (§5). */
  readonly detail: Detail
  readonly salience: Salience
  readonly inference: Inference
  readonly graph: DebugGraph
  /** @internal */
  readonly device: Device

  private constructor(device: Device) {
    this.device = device
    this.detail = new Detail(device.projection, device.blobs)
    this.salience = new Salience(device.projection, this.detail)
    this.inference = new Inference(device, this.detail, this.salience)
    this.graph = new DebugGraph(this.detail)
  }

  /** Founds a mesh; or with `join`, makes a device that waits to be invited to one. On a mesh that exists, it only opens it. */
  static async init(
    dataDir: string,
    { name = hostname(), join = false, now = Date.now } = {},
  ): Promise<Mesh> {
    const device = await Device.open(dataDir, { create: true, now })
    try {
      if (!join && !device.log.state.user) await found(device, await ensureSecret(device.files.userKey), name)
    } catch (error) {
      await device.close()
      throw error
    }
    return new Mesh(device)
  }

  static async open(dataDir: string): Promise<Mesh> {
    return new Mesh(await Device.open(dataDir))
  }

  get node(): NodeId {
    return this.device.node
  }

  /** The user's DID, or null until this device is paired. */
  get user(): string | null {
    return this.device.log.state.user
  }

  /** Calendars, contacts, mail, photos, other files, and folders and archives of them. A broken item is named, and the rest go in. */
  ingest(paths: readonly string[], options?: IngestOptions): Promise<Ingested> {
    return ingest(this.device, (reading) => itemsAt(paths, this.device.files.dir, reading), options)
  }

  /** Evidence from an application. It returns the id that the item has now, or null if it was forgotten. */
  async addEvidence({ sourceType, anchor, content, metadata }: NewEvidence): Promise<EvidenceId | null> {
    const item = { sourceType, anchor, content, metadata, where: '' }
    const { added, broken, forgotten } = await ingest(this.device, () => [item])
    if (broken[0]) throw new Refusal('BAD_ITEM', broken[0].problem)
    if (forgotten) return null
    const name = anchor ?? hashOf(content)
    return added[0] ?? (this.device.projection.item(sourceType, name).versions.at(-1) as EvidenceId)
  }

  /** The user's own email addresses. A meeting that one of them has declined is not due. */
  ownAddresses(): Promise<string[]> {
    return heldAddresses(this.device.projection)
  }

  /** The user's word on whether an email address is theirs. It beats whatever a file says. */
  async setOwnAddress(given: string, isOwn = true): Promise<void> {
    const object = given
      .trim()
      .replace(/^mailto:/i, '')
      .toLowerCase()
    if (!/^[^\s@]+@[^\s@]+$/.test(object))
      throw new Refusal(
        'BAD_FIELD',
        `"${given.slice(0, 60)}" is not an email address, such as ada@example.org`,
      )
    const note = {
      sourceType: 'note',
      content: utf8(object),
      metadata: { title: 'An address of yours' },
      where: '',
    }
    const { broken } = await ingest(this.device, () => [note], { again: true })
    if (broken[0]) throw new Refusal('BAD_ITEM', broken[0].problem)
    const evidence = this.device.projection.item('note', hashOf(note.content)).versions.at(-1)!
    await this.device.write((author) => {
      const claim = author(
        { type: 'claim', key: OWN_ADDRESS, subject: null, predicate: OWN_ADDRESS, object },
        [evidence],
      )
      author({ type: isOwn ? 'confirm' : 'reject' }, [claim.op_id])
    })
  }

  /** The evidence's bytes, checked against its hash. Null if this device does not have them. */
  async content(id: string): Promise<AsyncIterable<Bytes> | null> {
    const { op_id, payload } = this.#evidence(id)
    return this.detail.record(op_id).hasBytes ? this.device.blobs.read(toHex(payload.content_hash)) : null
  }

  /** The id that every device gives the entity of this type and key. A person's key is `mailto:` and their address. */
  entityId(type: string, key: string): EntityId {
    return entityIdOf(this.device.user, type, key)
  }

  /** Adds a record that rests on `supports`, or a mark on the first of them. It returns the new op's id. */
  async write(draft: Draft, supports: readonly string[]): Promise<OpId> {
    if (['ingest', 'tombstone', 'delegate', 'revoke'].includes(draft.type))
      throw new Refusal('BAD_FIELD', `${draft.type} has a method of its own`)
    const records = supports.map((id) => this.detail.record(parseId(id)))
    const isVerdict = draft.type === 'confirm' || draft.type === 'status'
    const dead = records.find(
      ({ state }) => state === 'invalid' || state === 'forgotten' || (state === 'rejected' && !isVerdict),
    )
    if (dead) throw new Refusal('NOT_LIVE', `${dead.id} is ${dead.state}, so nothing more can rest on it`)
    const ids = records.map(({ id }) => id)
    return this.device.write((author) => author(draft, ids).op_id)
  }

  /** Says that two entities are one. It holds as long as the earliest live source of each. */
  async merge(from: string, into: string): Promise<OpId> {
    const [first, second] = await Promise.all([this.#liveEntity(from), this.#liveEntity(into)])
    if (first.id === second.id) throw new Refusal('BAD_SUPPORTS', 'those two are one entity already')
    const supports = [first.supports[0]!, second.supports[0]!]
    return this.write({ type: 'merge', from: first.id, into: second.id }, supports)
  }

  async #liveEntity(id: string): Promise<Entity> {
    const entity = await this.detail.get(id)
    if (entity.kind === 'entity' && entity.state === 'live') return entity
    throw new Refusal(
      'NOT_LIVE',
      `${entity.id} is not a live entity; "joindag evidence list entities" gives those`,
    )
  }

  #evidence(given: string): Op<'ingest'> {
    const { id, kind } = this.detail.record(parseId(given))
    const op = this.device.log.get(id)
    if (isA(op, 'ingest')) return op
    throw new Refusal(
      'NOT_EVIDENCE',
      `${id} is a ${kind}, not evidence; it rests on ${this.detail.sources(id).join(', ')}`,
    )
  }

  /** What `forget` would take. */
  wouldForget(id: string): Forgetting {
    const { projection } = this.device
    const { source_type, source_anchor } = this.#evidence(id).payload
    const { versions } = projection.item(source_type, source_anchor)
    // A contact's older selves, which the first release kept apart, go with it.
    const absorbed =
      source_type === 'contact'
        ? versions.flatMap((version) => this.#evidence(version).payload.metadata.absorbs?.split(' ') ?? [])
        : []
    const evidence = projection.unforgotten([
      ...absorbed.flatMap((anchor) => projection.item(source_type, anchor).versions),
      ...versions,
    ])
    const dependants = this.detail.dependants(evidence).filter((id) => projection.stateOf(id) !== 'invalid')
    return { evidence: evidence as EvidenceId[], dependants }
  }

  /** Invalidates all that rests on the item, and erases its bytes, in one step. The ops stay in the log (§3.2). */
  forget(id: string): Promise<Forgetting> {
    return this.device.write((author) => {
      const going = this.wouldForget(id)
      for (const version of going.evidence) {
        const dependants = this.detail.dependants([version]).slice(0, MAX_DEPENDANTS)
        author({ type: 'tombstone', dependants }, [version])
      }
      return going
    })
  }

  get devices(): DeviceInfo[] {
    return devicesOf(this.device)
  }

  /** Gives another device this one's capability, or a narrower one. Its `accept` takes the result. */
  invite(
    node: string,
    { name = node.slice(0, 8), ...narrowing }: Narrowing & { name?: string } = {},
  ): Promise<Invitation> {
    return invite(this.device, toHex(fromHex(node, "a device's key", 32)) as NodeId, name, narrowing)
  }

  accept(invitation: unknown): Promise<void> {
    return accept(this.device, invitation)
  }

  /** By its key or name. It returns the devices that have lost their capability. */
  revoke(device: string): Promise<DeviceInfo[]> {
    return revoke(this.device, device)
  }

  /** With the device that listens at this multiaddr, both ways. */
  async sync(address: string): Promise<Synced> {
    return (await import('./sync/peers.ts')).syncWith(this.device, address)
  }

  /** Every op as it is signed, in order. */
  async *ops(): AsyncGenerator<Bytes> {
    for await (const { bytes } of this.device.log.ops()) yield bytes
  }

  /** Takes ops that came some other way than by `sync`. */
  receive(ops: readonly Bytes[]): Promise<Received> {
    return this.device.receive(ops)
  }

  /** Writes a salted hash of the frontier to the network. Keep the proof: the salt is nowhere else. */
  async anchor(client: Client, { signal }: { signal?: AbortSignal } = {}): Promise<FrontierProof> {
    return (await import('./anchor.ts')).anchorFrontier(this.device, client, signal)
  }

  /** Makes the projections again from the log alone. */
  rebuild(): Promise<void> {
    return this.device.turns.take(() => this.device.projection.rebuild())
  }

  verify(): Promise<Verified> {
    return this.device.turns.take(() => verify(this.device))
  }

  close(): Promise<void> {
    return this.device.close()
  }
}
