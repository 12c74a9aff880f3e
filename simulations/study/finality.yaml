# Writes on a network with notaries. The study varies their number, how many are silent, and the epoch's length.
epochs: 32
peers: 16
notaries: 4
workloads:
  - { from: 12, perEpoch: 4 }
adversaries:
  - { kind: silent, count: 0 }
