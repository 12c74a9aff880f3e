import fc from 'fast-check'

// The same cases on every run. JOINDAG_TEST_SEED tries others.
fc.configureGlobal({ seed: Number(process.env.JOINDAG_TEST_SEED ?? 1), numRuns: 100 })
