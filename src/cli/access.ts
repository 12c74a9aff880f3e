import type { Command } from 'commander'
import { Client } from '../client/client.ts'
import { httpSource } from '../client/http-source.ts'
import { defaultMiner } from '../threads/thread-miner.ts'
import { connect, type NodeOptions, talksToNode } from './connect.ts'

/** Why a root can be believed: as fields for JSON, and as a sentence. */
export type Provenance = { fields: object; sentence: string }

/** How a command reaches the network: through a node's API, or as a light client. */
export interface Access {
  addOptions(command: Command): Command
  /** An example for the help: these words, with the program's name and any options that it needs. */
  example(words: string): string
  use<T>(options: object, work: (client: Client) => Promise<T>): Promise<T>
  /** Throws if the network cannot be reached. */
  reach(client: Client, options: object): Promise<unknown>
  /** Where a root came from, when the user did not supply it. */
  provenance(client: Client): Provenance
}

export const NODE_ACCESS: Access = {
  addOptions: talksToNode,
  example: (words) => `joindag ${words}`,
  use: async (options: NodeOptions, work) =>
    work(new Client(httpSource(await connect(options)), defaultMiner())),
  reach: async (_, options: NodeOptions) => (await connect(options)).status(),
  provenance: () => ({
    fields: { rootFrom: 'node' },
    sentence: 'The root came from the node that you asked. To check it as well, use "joindag light get".',
  }),
}
