// One durable queue of batches for each identity and URL (E12). A batch stores only seqs, so it keeps no copy
// of erased content.
import { fromHex, toHex, utf8 } from '../../../core/bytes.ts'
import { H } from '../../../core/hash.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Overlay } from '../../../store/overlay.ts'
import { jsonLayout } from '../../../store/records.ts'
import type { Event } from '../rules/event.ts'
import { KEY } from './keys.ts'

/** A batch takes no more once it has so many entries, or characters of events. */
const BATCH = { entries: 256, length: 2 ** 19 }

export interface Queue {
  name: Hex
  identity: Hex
  url: string
  /** The batches kept are from `oldest` to `last`. Those up to `sent` were delivered, or wait for Pull. */
  oldest: number
  sent: number
  last: number
}

export interface StoredBatch {
  push: Record<Hex, number[]>
  notify: Record<Hex, { seq: number; counts: [type: string, count: number][] }>
  entries: number
  length: number
}

export const QUEUE = jsonLayout<Queue>('a push queue')
export const STORED_BATCH = jsonLayout<StoredBatch>('a push batch')

export const queueName = (identity: Hex, url: string): Hex => toHex(H('', fromHex(identity), utf8(url)))

type Recipient = Pick<Queue, 'name' | 'identity' | 'url'>
type OpenQueue = { queue: Queue; batch: StoredBatch | undefined }

export class QueueEdit {
  readonly #edit: Overlay & { totals: { queues: number } }
  readonly #keep: number
  readonly #growing: Set<Hex>
  readonly #touched = new Map<Hex, OpenQueue>()

  /** `growing` names the queues whose last batch nobody has seen. Once seen, a batch never changes. */
  constructor(edit: Overlay & { totals: { queues: number } }, keep: number, growing: Set<Hex>) {
    this.#edit = edit
    this.#keep = keep
    this.#growing = growing
  }

  #open(to: Recipient): OpenQueue {
    const stored = this.#edit.read(QUEUE, KEY.queue(to.name))
    if (!stored) this.#edit.totals.queues++
    const batch =
      stored && this.#growing.has(to.name)
        ? this.#edit.read(STORED_BATCH, KEY.batch(to.name, stored.last))
        : undefined
    const opened = { queue: stored ?? { ...to, oldest: 1, sent: 0, last: 0 }, batch }
    this.#touched.set(to.name, opened)
    return opened
  }

  add(to: Recipient, op: 'P' | 'N', event: Event, typeSeq: number): void {
    const open = this.#touched.get(to.name) ?? this.#open(to)
    const { queue } = open
    if (!open.batch || open.batch.entries >= BATCH.entries || open.batch.length >= BATCH.length) {
      if (open.batch) this.#edit.put(KEY.batch(to.name, queue.last), STORED_BATCH.encode(open.batch))
      open.batch = { push: {}, notify: {}, entries: 0, length: 0 }
      queue.last++
      while (queue.last - queue.oldest >= this.#keep) this.#edit.delete(KEY.batch(to.name, queue.oldest++))
      queue.sent = Math.max(queue.sent, queue.oldest - 1)
    }
    const { batch } = open
    const { enclave, seq, type } = event
    if (op === 'P') {
      batch.push[enclave] = [...(batch.push[enclave] ?? []), seq]
      batch.length += JSON.stringify(event).length
      batch.entries++
      return
    }
    const counts = new Map(batch.notify[enclave]?.counts)
    if (!counts.has(type)) batch.entries++
    batch.notify[enclave] = { seq, counts: [...counts.set(type, typeSeq)] }
  }

  markSent(name: Hex, pushSeq: number): void {
    const queue = this.#edit.read(QUEUE, KEY.queue(name))!
    this.#edit.put(KEY.queue(name), QUEUE.encode({ ...queue, sent: Math.max(queue.sent, pushSeq) }))
  }

  /** Returns the queues that have grown. */
  finish(): Hex[] {
    for (const [name, { queue, batch }] of this.#touched) {
      this.#edit.put(KEY.batch(name, queue.last), STORED_BATCH.encode(batch!))
      this.#edit.put(KEY.queue(name), QUEUE.encode(queue))
      this.#growing.add(name)
    }
    return [...this.#touched.keys()]
  }
}
