# A thousand peers for 100 epochs with more writes on offer than fit. Twelve empty epochs first bring the
# thresholds down, and small work budgets end the bidding, so that the time goes to the peers and not to mining.
epochs: 112
epochMs: 5000
peers: 1000
builders: 3
workloads:
  - { from: 12, category: data, perEpoch: 44, ops: 4, maxWork: 8192 }
  - { from: 12, category: rank, perEpoch: 24, ops: 4, maxWork: 8192 }
  - { from: 12, category: gov, perEpoch: 24, ops: 4, maxWork: 8192 }
