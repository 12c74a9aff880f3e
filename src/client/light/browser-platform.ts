// The light client in a page or a worker: over WebSockets, with its heads in IndexedDB.

import { Refusal } from '../../core/refusal.ts'
import { isWebSocket } from '../../net/address.ts'
import { webSockets } from '../../net/websocket.ts'
import { indexedHeads } from './indexed-heads.ts'
import { fetchNetwork } from './load-network.ts'
import type { LightPlatform } from './options.ts'

export const platform: LightPlatform = {
  transports: { transports: [webSockets({ open: (url) => new WebSocket(url) })] },
  readNetwork: (path) => fetchNetwork(new URL(path, globalThis.location?.href).href),
  dialable(addresses) {
    if (addresses.some(isWebSocket)) return addresses.filter(isWebSocket)
    const problem = 'a browser can call only an address with /ws or /wss, and it was given none'
    throw new Refusal(
      'USAGE',
      `${problem}; add one to "peers" or the network file, from a node's "joindag status"`,
    )
  },
  storage: (config, { dataDir = 'joindag', onWarning }) => indexedHeads(dataDir, config, onWarning),
}
