import { defineConfig } from 'vitest/config'

export default defineConfig(({ mode }) => ({
  test: {
    include: ['test/**/*.test.ts'],
    setupFiles: ['test/support/setup.ts'],
    // These only end a hung test: nothing here is timed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: mode === 'soak' ? 1 : 2,
    env: { JOINDAG_SOAK: mode === 'soak' ? '1' : '' },
  },
}))
