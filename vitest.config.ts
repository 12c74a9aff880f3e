import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

/** Tests name the sources, and run what they were built into: Node loads that faster than Vite can. */
const DIST = fileURLToPath(new URL('dist/', import.meta.url))

/** Real nodes on real clocks. They run first and by themselves, since tests that fill a core would starve them. */
const LIVE = 'test/network/**/*.test.ts'

/** It needs the npm registry, so `npm test` leaves it out. */
const PACKAGE = 'test/release/package.test.ts'

export default defineConfig(({ mode }) => ({
  resolve: { alias: [{ find: /^(?:\.\.\/)+src\/(?!explorer\/)(.*)\.ts$/, replacement: `${DIST}$1.js` }] },
  test: {
    server: { deps: { external: [/\/dist\//] } },
    globalSetup: ['test/support/bundle.ts'],
    setupFiles: ['test/support/setup.ts'],
    // These only end a hung test: nothing here is timed.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Loading libp2p and the rest again for each file would take a sixth of the run.
    isolate: false,
    // A larger young generation saves the workers most of their garbage collection.
    execArgv: ['--max-semi-space-size=64'],
    maxWorkers: mode === 'soak' ? 1 : 3,
    env: { JOINDAG_SOAK: mode === 'soak' ? '1' : '' },
    projects:
      mode === 'package'
        ? [{ extends: true, test: { include: [PACKAGE], testTimeout: 600_000 } }]
        : [
            { extends: true, test: { name: 'network', include: [LIVE], sequence: { groupOrder: 0 } } },
            {
              extends: true,
              test: {
                name: 'rest',
                include: ['test/**/*.test.ts'],
                exclude: [LIVE, PACKAGE],
                sequence: { groupOrder: 1 },
              },
            },
          ],
  },
}))
