import { readdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

/** Tests name the sources, and run what they were built into: Node loads that faster than Vite can. */
const DIST = fileURLToPath(new URL('dist/', import.meta.url))

/** Real nodes on real clocks. They run first and by themselves, since tests that fill a core would starve them. */
const LIVE = 'test/{network,lab}/**/*.test.ts'

/** The other slow ones: networks and devnets in real time, a browser, and the kernel under the sanitisers. */
const SLOW = [
  'test/cli/{devnet,put-get}.test.ts',
  'test/client/light*.test.ts',
  'test/core/native.test.ts',
  'test/explorer/*.test.ts',
  'test/files/{commands,kubo,peers}.test.ts',
  'test/history/{applications,liars}.test.ts',
  'test/logs/*/{commands,crash,go,overlay,reread,sync,takeover,tiles,witnesses}.test.ts',
  'test/sim/{commands,report}.test.ts',
]

/** These run last, one at a time. The manual's notaries fall behind if they are starved, and the other fills a core. */
const BUSY = ['test/release/docs.test.ts', 'test/sim/clocks.test.ts']

/** It needs the npm registry, so only its own mode runs it. */
const PACKAGE = 'test/release/package.test.ts'

/** The soak leaves out the tests that have no long form. One that has asks `isSoak`. */
function withoutLongForms(): string[] {
  const folder = new URL('test/', import.meta.url)
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter(
      (path) => path.endsWith('.test.ts') && !/\bisSoak\b/.test(readFileSync(new URL(path, folder), 'utf8')),
    )
    .map((path) => `test/${path}`)
}

/** What the mode decides. Each project is given it, since Vitest loads this file again for them in another mode. */
function settingsOf(
  mode: string,
  exclude: string[] = [],
): { maxWorkers: number; env: Record<string, string>; exclude: string[] } {
  return mode === 'soak'
    ? { maxWorkers: 1, env: { JOINDAG_SOAK: '1' }, exclude: [...exclude, ...withoutLongForms()] }
    : { maxWorkers: 3, env: { JOINDAG_SOAK: '' }, exclude }
}

// The modes `quick` and `full` divide the tests between them. With no mode, any test can be named.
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
    projects:
      mode === 'package'
        ? [{ extends: true, test: { include: [PACKAGE], testTimeout: 600_000 } }]
        : [
            {
              extends: true,
              test: {
                ...settingsOf(mode),
                name: 'network',
                include: mode === 'quick' ? [] : [LIVE],
                sequence: { groupOrder: 0 },
              },
            },
            {
              extends: true,
              test: {
                ...settingsOf(mode, [LIVE, ...BUSY, PACKAGE, ...(mode === 'quick' ? SLOW : [])]),
                name: 'rest',
                include: mode === 'full' ? SLOW : ['test/**/*.test.ts'],
                sequence: { groupOrder: 1 },
              },
            },
            {
              extends: true,
              test: {
                ...settingsOf(mode),
                name: 'busy',
                include: mode === 'quick' ? [] : BUSY,
                maxWorkers: 1,
                sequence: { groupOrder: 2 },
              },
            },
          ],
  },
}))
