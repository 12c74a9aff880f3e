# Wall clocks that go wrong and are corrected. Peer 0 is the only builder.
epochs: 100
peers: 6
builders: 1
degree: 4
clockSteps:
  # It starts ten minutes fast, so it sees no jump until the correction, and has built epochs that nobody takes.
  - { from: 0, to: 20, byMs: 600000, peers: 0 }
  # A day fast, and later a day slow.
  - { from: 35, to: 45, byMs: 86400000, peers: 0 }
  - { from: 55, to: 65, byMs: -86400000, peers: 0 }
  # Every machine at once, as when their time server is wrong.
  - { from: 75, to: 85, byMs: -300000 }
workloads:
  - { from: 12, perEpoch: 4 }
