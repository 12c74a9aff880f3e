import type { Client } from '../client/client.ts'
import type { NodeApi, Status } from '../client/node-api.ts'
import type { Jobs } from './jobs.ts'

export type RecentEpochs = Awaited<ReturnType<NodeApi['recentEpochs']>>

export interface Tools {
  node: NodeApi
  client: Client
  jobs: Jobs
}

export interface View {
  element: HTMLElement
  /** Called while the view is shown, at each poll and when the URL changes. In `#epochs/12`, `argument` is "12". */
  update?(status: Status, epochs: RecentEpochs, argument: string): void | Promise<void>
}
