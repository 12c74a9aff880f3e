version: 1
name: frozen
epochMs: 1000
epoch: 0
opensAt: 2026-12-22T11:27:18.125Z
bootstrap: []
