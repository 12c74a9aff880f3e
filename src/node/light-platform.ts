// The light client under Node: over TCP or WebSockets, with its heads in a file.

import { fileURLToPath } from 'node:url'
import type { LightPlatform } from '../client/light/options.ts'
import { loadHeads, saveHeads } from '../files/heads-file.ts'
import { readNetworkFile } from '../files/network-file.ts'
import { SOCKETS } from '../transports/sockets.ts'

export const platform: LightPlatform = {
  transports: SOCKETS,
  readNetwork: (path) => readNetworkFile(path.startsWith('file://') ? fileURLToPath(path) : path),
  dialable: (addresses) => addresses,
  storage: ({ name }, { dataDir }) =>
    dataDir
      ? { load: () => loadHeads(dataDir, name), save: (heads) => saveHeads(dataDir, name, heads) }
      : undefined,
}
