# Adversaries that the network outlasts, in turn, against a small network under steady load.
epochs: 100
peers: 30
lightClients: 2
builders: 2
workloads:
  - { perEpoch: 8 }
adversaries:
  - { kind: liar, from: 14 }
  - { kind: spammer, from: 14, to: 22, options: { valid: 100, forged: 5 } }
  - { kind: censor, from: 24, to: 32, options: { share: 0.5, padding: 4 } }
  - { kind: withholder, from: 36, to: 44 }
  - { kind: late, from: 48, to: 58, options: { depth: 2, every: 4 } }
  - { kind: grinder, from: 60, to: 68 }
  - { kind: rewriter, from: 78, to: 82, options: { depth: 8 } }
  - { kind: eclipse, from: 86, to: 94, options: { victims: 3 } }
