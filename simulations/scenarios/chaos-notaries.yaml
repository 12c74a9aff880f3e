# As chaos.yaml, with notaries. Each seed also draws how many there are, which are hostile, and when they hand over.
randomFaults: true
epochs: 48
epochMs: 1000
peers: 10
notaries: 7
lightClients: 4
hashRate: [20000, 200000]
workloads:
  - { from: 4, perEpoch: 1.5, keys: 20 }
  - { from: 12, perEpoch: 0.3, category: gov, ops: 2 }
  - { from: 12, perEpoch: 8, shape: bursty, burstEpochs: 1, restEpochs: 12, writers: 1 }
