import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { NodeApi } from '../../src/client/node-api.ts'
import { testServer } from '../support/enclaves.ts'
import { joindag } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

const TILES = fileURLToPath(new URL('../release/v2/tiles', import.meta.url))
const SMALL_HEAP = { env: { NODE_OPTIONS: '--max-old-space-size=256' } }

async function refusalOf(command, text) {
  const file = join(scratchDir(), 'given')
  writeFileSync(file, text)
  const { code, stderr } = await joindag([...command, file], SMALL_HEAP)
  expect([1, 2], stderr).toContain(code)
  return stderr
}

test.each([
  [['proof', 'check'], 31e6],
  [['attest', 'monitor', '--tiles', TILES, '--state'], 31e6],
  [['enclave', 'audit'], 31e6],
  [['verify'], 4e6],
])('%j refuses the largest deep or wide file under a small heap', async (command, length) => {
  expect(await refusalOf(command, '['.repeat(length))).toMatch(/is nested more than 128 deep/)
  expect(await refusalOf(command, `[${'{},'.repeat(length / 3)}0]`)).toMatch(/has more than 65536 values/)
})

test('a deep YAML file is refused', async () => {
  expect(await refusalOf(['sim', 'run'], `a: ${'[b, '.repeat(60_000)}`)).toMatch(/nested more than 128 deep/)
})

test.each([
  ['values', `a: [${'[],'.repeat(340_000)}]`, /more than 131072 keys, values/],
  ['values that are just within the bound', `a: [${'0,'.repeat(65_000)}.inf]`, /not a finite number/],
  ['mistakes that are just within the bound', ']'.repeat(131_000), /must be well-formed/],
])('a YAML card full of %s is refused under a small heap', async (_, text, problem) => {
  expect(await refusalOf(['attest', 'hash'], text)).toMatch(problem)
})

test('a tlog-proof of millions of lines is refused under a small heap', async () => {
  const text = `c2sp.org/tlog-proof@v1\n${'a\n'.repeat(15e6)}`
  expect(await refusalOf(['proof', 'check', '--policy', `${TILES}/vkey`], text)).toMatch(
    /over 1048576 characters/,
  )
})

test("a node's deep answer is refused", async () => {
  const { url } = await testServer(() => [200, {}, '['.repeat(2 ** 22)])
  await expect(new NodeApi(url).status()).rejects.toThrow(/nested more than 128 deep/)
})
