# A sample for `joindag run --config node.yaml`. Commented settings show their defaults.
# A flag beats a JOINDAG_* variable, which beats this file. Paths are relative to this file.
dataDir: /var/lib/joindag
network: network.yaml

# Peers
listen:
  - /ip4/0.0.0.0/tcp/7701
# The certificate chain and key for a listen address that ends in /wss.
# tlsCert:
# tlsKey:
# Addresses to give peers in place of those that the node finds for itself.
# announce: []
# Peers to stay connected to, beside the network file's bootstrap peers.
# peers: []
# discovery: true
# mdns: false
# Whether to be reached through relays and punched holes when behind NAT, and whether to relay for others.
# nat: true
# relay: true
# maxPeers: 50
# maxLightClients: 200

# builder: false
# Build and certify with node.key, which the network's notaries must include.
# notary: false
# api: 127.0.0.1:7700
# Web origins whose pages may use the API's public routes.
# apiOrigins: []
# Reverse proxies whose X-Forwarded-For names the client.
# trustedProxies: []

# Fork choice. docs/security.md says what each of these trades away.
# reorgWindow: 2
# finalityMs: 3600000
# clockSkewMs: 500
# A trusted anchor, as `joindag anchor` prints it, and how an empty store reaches it or the latest certificate.
# anchor:
# sync: snapshot

# How many epochs to keep, and whether to index their ops by key and by writer.
# retention: archive
# history: true

# Whether to keep and carry files, and the most disk for those that you publish or pin (or "none").
# files: true
# filesQuotaMb: 10000

# Whether to relay enclaves' heads, and the least time between anchors of this node's own logs (or "never").
# overlay: true
# anchoringMs: 1000

# The attestation log.
# attest: false
# attestCards:
# attestIssuer:
# attestOrigin:
# attestWitnesses: []

# The C2SP logs whose checkpoints this node cosigns, by their verifier keys.
# witnessLogs: []
# witnessName:

# Enclaves. docs/enclaves.md explains these limits. There is no enclave API unless it is given an address.
# enclaveApi:
# enclaveFollows: []
# registry: false
# registerAt:
# enclaveUrls: []
# enclaveCreators: []
# enclaveMaxCount: 10000
# enclaveMaxBody: 1048576
# enclaveRate: 200
# enclaveLocalRate: unlimited
# enclaveMaxConnections: 2048
# enclaveMaxSubscriptions: 32
# enclaveSlowReaderMs: 30000
# enclaveMaxQueues: 10000
# enclaveQueueLength: 10000
# enclavePrivateEndpoints: false

# The default is the number of cores, up to 4.
# threads: 4
# logLevel: info
# logFormat: auto
