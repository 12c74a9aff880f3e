import { execFile, spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { attestNode } from '../../support/attestations.ts'
import { json } from '../../support/processes.ts'
import { scratchDir } from '../../support/scratch.ts'
import { growTo, hostFolder, vkeyOf } from '../../support/tiles.ts'

/** Where Debian's golang-golang-x-mod-dev puts its sources. */
const GOPATH = '/usr/share/gocode'
const hasGo = existsSync(`${GOPATH}/src/golang.org/x/mod`) && spawnSync('go', ['version']).status === 0
const run = promisify(execFile)

test.skipIf(!hasGo)(
  "Go's note and tlog verify the checkpoint, the tiles and the proofs, from the node and from its copy",
  async () => {
    const [node, cwd] = [await attestNode(), scratchDir()]
    const source = fileURLToPath(new URL('../../support/verify-tiles.go', import.meta.url))
    const env = { ...process.env, GOPATH, GO111MODULE: 'off', GOCACHE: scratchDir(), CGO_ENABLED: '0' }
    await run('go', ['build', '-o', `${cwd}/verify`, source], { env })
    const [vkey, proofs] = [await vkeyOf(node), []]
    const prefixes = [`${node.url}/v1/transparency`, await hostFolder(`${cwd}/copy`)]
    const attest = (...args) => json(['attest', ...args, '--api', node.url], { cwd })
    for (const size of [0, 1, 255, 256, 257, 512, 65_535, 65_536, 65_537]) {
      await growTo(node, size)
      await attest('export', '--tiles', 'copy')
      for (const index of size > 0 ? new Set([Math.ceil(size / 3), size]) : []) {
        proofs.push(`${size}-${index}.tlog-proof`)
        await attest('get', 'agent-7', '--index', index, '--proof', proofs.at(-1))
      }
      for (const prefix of prefixes)
        expect((await run(`${cwd}/verify`, [prefix, vkey, ...proofs], { cwd })).stdout).toBe(`${size}\n`)
    }
    expect(await attest('monitor', '--tiles', prefixes[1])).toMatchObject({ size: 65_537 })
    const otherKey = await vkeyOf(await attestNode())
    await expect(run(`${cwd}/verify`, [prefixes[0], otherKey])).rejects.toThrow(/no verifiable signatures/)
  },
  300_000,
)
