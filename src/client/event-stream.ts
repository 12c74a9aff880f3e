// A node's events, across lost connections.
import type * as z from 'zod/mini'
import { type Bytes, equal } from '../core/bytes.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import type { EpochInfo, NodeEvent, RecentEpochs } from './api-schemas.ts'
import { isOutage, type OutageOptions, Retries } from './outage.ts'

/** More than `GET /v1/epochs` gives to compare with. */
const REMEMBERED_HEADS = 64

interface EventNode {
  signal: AbortSignal | undefined
  recentEpochs(): Promise<z.output<typeof RecentEpochs>>
}

/** The heads that the reader has been given. */
class GivenHeads {
  last: number | undefined
  readonly #ids = new RecentMap<number, Bytes>(REMEMBERED_HEADS)

  note({ name, data }: NodeEvent): void {
    if (name === 'reorg') this.last = data.fromEpoch - 1
    if (name !== 'head') return
    this.last = data.epoch
    this.#ids.set(data.epoch, data.id)
  }

  /** The events that take the reader from its last head to `head`, as far as the node's recent epochs show them. */
  async missedUpTo(head: z.output<typeof EpochInfo>, node: EventNode): Promise<NodeEvent[]> {
    const { last } = this
    if (last === undefined) return [{ name: 'head', data: head }]
    const earlier = (await node.recentEpochs()).filter(({ epoch }) => epoch < head.epoch).reverse()
    const chain = [...earlier.map(({ tie, buffered, candidates, ...info }) => info), head]
    const first = chain.find(({ epoch, id }) => epoch > last || !equal(id, this.#ids.get(epoch) ?? id))
    const fromEpoch = first?.epoch ?? head.epoch + 1
    const heads = chain.flatMap((data): NodeEvent[] =>
      data.epoch < fromEpoch ? [] : [{ name: 'head', data }],
    )
    if (fromEpoch > last) return heads
    return [{ name: 'reorg', data: { fromEpoch, undone: last + 1 - fromEpoch } }, ...heads]
  }
}

/** `connect` yields one connection's events, and null for each heartbeat. If the first never opens, that is thrown. */
export async function* resumedEvents(
  node: EventNode,
  connect: () => AsyncIterable<NodeEvent | null>,
  options: OutageOptions,
): AsyncGenerator<NodeEvent> {
  const retries = new Retries(options)
  const given = new GivenHeads()
  for (let hasOpened = false; ; ) {
    try {
      let isFirst = true
      for await (const event of connect()) {
        hasOpened = true
        const events = isFirst && event?.name === 'head' ? await given.missedUpTo(event.data, node) : [event]
        retries.reached()
        if (!isFirst) retries.advanced()
        isFirst = false
        for (const each of events) {
          if (!each) continue
          given.note(each)
          yield each
        }
      }
    } catch (error) {
      if (!hasOpened || !isOutage(error)) throw error
      await retries.failed(error, node.signal)
    }
  }
}
