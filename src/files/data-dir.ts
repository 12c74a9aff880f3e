import { join } from 'node:path'

/** The node's own files in a data directory, beside its chain. Each service names its own. */
export function dataFiles(
  dataDir: string,
): Record<
  'nodeKey' | 'peerKey' | 'token' | 'apiAddress' | 'peerAddress' | 'webSocketAddress' | 'network',
  string
> {
  return {
    /** Signs checkpoints and the outbox's writes. */
    nodeKey: join(dataDir, 'node.key'),
    /** The libp2p identity. */
    peerKey: join(dataDir, 'peer.key'),
    token: join(dataDir, 'api-token'),
    /** Where the node last served its API, so that commands can find it from the directory alone. */
    apiAddress: join(dataDir, 'api-address'),
    /** Where it last listened for peers, so that it can take the same ports again. */
    peerAddress: join(dataDir, 'peer-address'),
    webSocketAddress: join(dataDir, 'websocket-address'),
    /** A solo node or a devnet writes its own network file here, for other peers to join by. */
    network: join(dataDir, 'network.yaml'),
  }
}
