import type { Client } from '../client/client.ts'
import type { NodeApi, Status } from '../client/node-api.ts'
import type { Jobs } from './jobs.ts'

export type RecentEpochs = Awaited<ReturnType<NodeApi['recentEpochs']>>

/** What the views work with. */
export interface Tools {
  node: NodeApi
  client: Client
  jobs: Jobs
}

export interface View {
  element: HTMLElement
  /** Called while the view is shown: at each poll, and when the address changes. `argument` follows its name there. */
  update?(status: Status, epochs: RecentEpochs, argument: string): void | Promise<void>
}
