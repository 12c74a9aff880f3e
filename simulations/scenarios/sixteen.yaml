# Light enough for sixteen real peers to share one small machine: run it with and without --live.
epochs: 50
epochMs: 2000
peers: 16
builders: 2
degree: 5
latencyMs: [20, 80]
uplinkMbps: 20
partitions:
  - { from: 30, to: 36, share: 0.5 }
workloads:
  - { category: data, perEpoch: 8 }
  - { category: rank, perEpoch: 2 }
