# One attack in epochs 16 to 35, with one honest peer's hash rate. The study runs it with and without notaries.
epochs: 36
peers: 8
builders: 4
degree: 4
workloads:
  - { from: 12, perEpoch: 4 }
adversaries:
  - { kind: late, from: 16 }
