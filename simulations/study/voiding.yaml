# One attack on a network that takes 16 writes an epoch, at thresholds of 0.
epochs: 44
peers: 12
builders: 2
workloads:
  - { from: 12, perEpoch: 16 }
adversaries:
  - { kind: late, from: 36, options: { depth: 1, every: 100 } }
