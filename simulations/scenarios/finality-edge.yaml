# One heavier chain, shown just as an epoch turns final. Finality is 40 s here, to keep the run short.
finalityMs: 40000
epochs: 76
peers: 6
builders: 2
degree: 3
workloads:
  - { from: 12, perEpoch: 3 }
adversaries:
  - { kind: finality-edge, from: 16, hashRate: 150000 }
