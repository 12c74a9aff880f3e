import { join } from 'node:path'

type DataFile =
  | 'nodeKey'
  | 'peerKey'
  | 'token'
  | 'apiAddress'
  | 'network'
  | 'anchors'
  | 'attestKey'
  | 'attestations'
  | 'sequencerKey'
  | 'enclaves'
  | 'arrivals'
  | 'enclaveAddress'

/** The files of a data directory, beside the store. */
export function dataFiles(dataDir: string): Record<DataFile, string> {
  return {
    /** Signs checkpoints and the outbox's writes. */
    nodeKey: join(dataDir, 'node.key'),
    /** The libp2p identity. */
    peerKey: join(dataDir, 'peer.key'),
    /** Signs the events and heads of hosted enclaves, which have a store of their own. */
    sequencerKey: join(dataDir, 'sequencer.key'),
    enclaves: join(dataDir, 'enclaves'),
    arrivals: join(dataDir, 'enclaves-arriving'),
    attestKey: join(dataDir, 'attest.key'),
    attestations: join(dataDir, 'attestations'),
    anchors: join(dataDir, 'anchors'),
    enclaveAddress: join(dataDir, 'enclave-api-address'),
    token: join(dataDir, 'api-token'),
    /** Where the node last served its API, so that commands can find it from the directory alone. */
    apiAddress: join(dataDir, 'api-address'),
    /** A solo node or a devnet writes its own network file here, for other peers to join by. */
    network: join(dataDir, 'network.yaml'),
  }
}
