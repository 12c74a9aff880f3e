# Each head is replaced by a heavier one without the honest writes. No write lands while it lasts.
epochs: 76
peers: 6
builders: 2
degree: 3
workloads:
  - { from: 12, perEpoch: 3 }
adversaries:
  - { kind: outweigh, from: 16, hashRate: 150000 }
