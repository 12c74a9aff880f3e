# One of four notaries votes both ways. Try adversaries.0.kind=silent, censor or outweigh too.
epochs: 76
peers: 6
notaries: 4
degree: 3
workloads:
  - { from: 12, perEpoch: 3 }
adversaries:
  - { kind: two-faced, notary: true, from: 16, hashRate: 15000000 }
