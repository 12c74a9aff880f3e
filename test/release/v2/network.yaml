version: 1
name: frozen
epochMs: 1000
epoch: 0
opensAt: 2026-12-24T22:35:20.878Z
bootstrap: []
