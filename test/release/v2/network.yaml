version: 1
name: frozen
epochMs: 1000
epoch: 0
opensAt: 2026-12-25T15:55:54.631Z
bootstrap: []
