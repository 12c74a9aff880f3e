// What the mesh already holds of an item that is offered: which item it is, and whether it was read right.
import { toHex } from '../../../core/bytes.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Op } from '../rules/op.ts'
import { digestOf } from '../store/blobs.ts'
import { INDEX } from '../store/indexes.ts'
import type { Projection } from '../store/projection.ts'
import type { Directory } from './directory.ts'
import { drawnFrom, type Step, saySame } from './extract.ts'
import type { Item } from './item.ts'
import type { Source } from './source.ts'

/** So many anchors fit a line of metadata. */
const MAX_ABSORBED = 30

export class Held {
  readonly #projection: Projection
  readonly #again: boolean
  #forgottenSizes: Set<number> | undefined

  constructor(projection: Projection, again: boolean) {
    this.#projection = projection
    this.#again = again
  }

  /** Whether the user has forgotten this very file, from when it was only stored. */
  async wasForgotten({ size, read }: Source): Promise<boolean> {
    const projection = this.#projection
    const { log } = projection
    if (!this.#forgottenSizes) {
      this.#forgottenSizes = new Set()
      for await (const id of projection.ids(INDEX.ofType('tombstone')))
        this.#forgottenSizes.add((log.get(log.get(id).supports[0]!) as Op<'ingest'>).payload.size)
    }
    if (this.#again || !this.#forgottenSizes.has(size)) return false
    const { versions } = projection.item('file', (await digestOf(read())).hash)
    return versions.length > 0 && projection.unforgotten(versions).length === 0
  }

  #versionsOf(sourceType: string, anchor: string): Op<'ingest'>[] {
    const projection = this.#projection
    const { log } = projection
    return projection.item(sourceType, anchor).versions.map((id) => log.get(id) as Op<'ingest'>)
  }

  /** An event whose UID others share is known by its time and title too, unless it has been the one to hold that UID. */
  #eventAnchor({ anchor, ownAnchor, metadata = {} }: Item, hash: Hex): string {
    if (this.#versionsOf('calendar', ownAnchor!.anchor).length > 0) return ownAnchor!.anchor
    if (!ownAnchor!.isNeeded) return anchor!
    const versions = this.#versionsOf('calendar', anchor!)
    const isThis = ({ op_id, payload }: Op<'ingest'>): boolean =>
      toHex(payload.content_hash) === hash && this.#projection.stateOf(op_id) === 'forgotten'
    // It stays out if it was forgotten along with all that had its UID.
    if (!this.#again && versions.some(isThis)) return anchor!
    const held = versions.at(-1)?.payload
    const isSame = held?.metadata.title === metadata.title && held?.metadata.start === metadata.start
    return held && (isSame || toHex(held.content_hash) === hash) ? anchor! : ownAnchor!.anchor
  }

  /** A card with no UID is known by the hash of its first version. */
  #cardAnchor(item: Item, hash: Hex, directory: Directory): string {
    const projection = this.#projection
    const { log } = projection
    const holders = projection.holdersOf(hash).map((id) => (log.get(id) as Op<'ingest'>).payload)
    const held = holders.findLast(({ source_type }) => source_type === 'contact')?.source_anchor
    if (held || this.#versionsOf('contact', hash).length > 0) return held ?? hash
    return directory.olderSelves(item)[0] ?? hash
  }

  /** `directory` is needed for a card. */
  anchorOf(item: Item, hash: Hex, directory: Directory | undefined): string {
    if (item.ownAnchor) return this.#eventAnchor(item, hash)
    return item.anchor ?? (item.card ? this.#cardAnchor(item, hash, directory!) : hash)
  }

  /**
   * Whether the same bytes are now read to say something else. That is looked into if the first release read them,
   * which named no file, or if their file's owner `isDisowned`: the user has since said that it is not their address.
   */
  wasMisread(
    { op_id, payload: { metadata: held } }: Op<'ingest'>,
    item: Item,
    steps: Step[],
    isDisowned: boolean,
  ): boolean {
    if (!item.findings) return false
    const differs = (field: string): boolean => (held[field] ?? '') !== (item.metadata?.[field] ?? '')
    // A calendar's zone is no part of an event's bytes. A copy that names none changes nothing.
    if (held.file && !this.#again && !isDisowned)
      return differs('start') && Boolean(item.metadata?.start?.endsWith('Z'))
    if (['start', 'range', 'declined', 'due_after_ms'].some(differs)) return true
    return !saySame(steps, drawnFrom(op_id, this.#projection))
  }

  /** The first release kept each edit of a card with no UID as a contact of its own. These are those before `latest`. */
  olderSelves(item: Item, latest: Op<'ingest'>, directory: Directory): Op<'ingest'>[] {
    return directory
      .olderSelves(item, { isSure: true })
      .flatMap((anchor) => this.#versionsOf('contact', anchor).at(-1) ?? [])
      .filter(
        ({ op_id, payload }) =>
          op_id < latest.op_id && !payload.metadata.file && this.#projection.stateOf(op_id) === 'live',
      )
      .slice(0, MAX_ABSORBED)
  }
}
