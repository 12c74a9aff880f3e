import type { Client } from '../client/client.ts'
import type { NodeApi, Status } from '../client/node-api.ts'
import { toHex } from '../core/bytes.ts'
import { type Child, failure, h, put, quiet } from './dom.ts'
import type { Jobs } from './jobs.ts'
import type { Network } from './network.ts'

export type RecentEpochs = Awaited<ReturnType<NodeApi['recentEpochs']>>

export interface Tools {
  node: NodeApi
  client: Client
  jobs: Jobs
  network: Network
}

export interface View {
  element: HTMLElement
  /** Called while the view is shown, at each poll and when the URL changes. In `#epochs/12`, `argument` is "12". */
  update?(status: Status, epochs: RecentEpochs, argument: string): void | Promise<void>
}

/** `isSettled`: nothing in it will change until a new write comes. */
export interface Page {
  parts: Child[]
  isSettled?: boolean
}

/** A view that is loaded for its argument. It is loaded again when a write lands, and until it is settled, at each epoch. */
export function pageView(load: (argument: string, status: Status) => Promise<Page>): View {
  const element = h('div', { class: 'stack' })
  let shown: { argument: string; writes: string; tick: string; isSettled?: boolean } | undefined
  return {
    element,
    async update(status, epochs, argument) {
      const busy = epochs.find(({ counts }) => counts.some(Boolean))
      const [writes, tick] = [busy ? toHex(busy.id) : '', `${status.open.epoch} ${status.finalEpoch}`]
      const isSame = shown?.argument === argument
      if (isSame && shown!.writes === writes && (shown!.isSettled || shown!.tick === tick)) return
      if (!isSame) put(element, quiet('Loading…'))
      const mine: typeof shown = { argument, writes, tick }
      shown = mine
      const page = await load(argument, status).catch(
        (error): Page => ({ parts: [h('section', {}, failure('Cannot show it', error))] }),
      )
      mine.isSettled = page.isSettled
      if (shown === mine) put(element, ...page.parts)
    },
  }
}
