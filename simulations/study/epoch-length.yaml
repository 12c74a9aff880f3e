# More writes of four ops than fit, once the thresholds are down. Links are 10 to 80 ms long, and uplinks 100 Mbit/s.
epochs: 22
peers: 100
builders: 3
workloads:
  - { from: 12, category: data, perEpoch: 44, ops: 4, maxWork: 1024 }
  - { from: 12, category: rank, perEpoch: 24, ops: 4, maxWork: 1024 }
  - { from: 12, category: gov, perEpoch: 24, ops: 4, maxWork: 1024 }
