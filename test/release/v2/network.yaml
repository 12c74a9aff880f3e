version: 1
name: frozen
epochMs: 1000
epoch: 0
opensAt: 2026-12-25T15:44:42.136Z
bootstrap: []
