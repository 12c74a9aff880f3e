version: 1
name: frozen
epochMs: 1000
epoch: 0
opensAt: 2027-01-02T06:37:23.398Z
bootstrap: []
