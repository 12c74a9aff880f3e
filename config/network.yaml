# A sample network file. Make your own with `joindag network init FILE`, and give the same one to every peer.
version: 1
# Topics, stream protocols and stores are all kept apart by this name.
name: example
# An epoch's length.
epochMs: 5000
# The clock: `epoch` opens at `opensAt`. Builders fill every epoch since then, so
# run `joindag network rebase FILE --epoch 0` on a copy of this file before you use it.
epoch: 0
opensAt: 2026-12-01T00:00:00Z
# Peers that every node dials first, such as /dns/boot.example.org/tcp/7701. Browsers need a /wss address too.
bootstrap: []
# A network with notaries has `version: 2` and these two keys: their public keys, and the first epoch that they certify.
# notaries: []
# notariesFrom: 0
