# §16's feedback in the DATA category. Together the writers can try 4.8 million nonces an epoch, which pays for
# a full epoch of deltas with 17 zero bits: just past the target of 16.
epochs: 60
peers: 40
builders: 1
hashRate: 85000
workloads:
  - { shape: steady, perEpoch: 48, burstEpochs: 5, restEpochs: 15, maxWork: 1048576 }
