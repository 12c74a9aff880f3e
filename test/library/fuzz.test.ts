import { test } from 'vitest'
import { randomFrom } from '../../fuzz/mutate.js'
import { TARGETS } from '../../fuzz/targets.js'
import { Refusal } from '../../src/core/refusal.ts'
import { scratchDir } from '../support/scratch.ts'

// `npm run fuzz` is run seldom. This keeps its targets in step with the code that they call.
test.each(Object.keys(TARGETS))(
  'the first inputs of the fuzz target "%s" are taken or refused',
  async (name) => {
    const dir = scratchDir()
    for (let n = 0; n < 40; n++) {
      try {
        await TARGETS[name](randomFrom(Math.imul(n, 0x9e3779b1)), dir)
      } catch (error) {
        if (!(error instanceof Refusal)) throw error
      }
    }
  },
)
