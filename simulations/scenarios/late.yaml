# A cheap rival for a recent epoch, in every epoch. The network outlasts it.
epochs: 76
peers: 6
builders: 2
degree: 3
workloads:
  - { from: 12, perEpoch: 3 }
adversaries:
  - { kind: late, from: 16, hashRate: 150000, options: { depth: 2, every: 1 } }
