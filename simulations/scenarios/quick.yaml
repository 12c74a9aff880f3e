# A first run: a small network under steady load, split in two for a while.
epochs: 30
epochMs: 2000
peers: 20
builders: 3
degree: 6
latencyMs: [10, 80]
partitions:
  - { from: 15, to: 19, share: 0.4 }
workloads:
  - { category: data, perEpoch: 12 }
  - { category: rank, perEpoch: 3 }
