import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { readNetworkFile } from '../../src/files/network-file.ts'
import { DEFAULT_SETTINGS, resolveSettings } from '../../src/node/settings.ts'
import { scratchDir } from '../support/scratch.ts'

const sample = (name) => fileURLToPath(new URL(`../../config/${name}`, import.meta.url))

function fileWith(content) {
  const path = join(scratchDir(), 'file.yaml')
  writeFileSync(path, content)
  return path
}

test('a flag beats a variable, which beats the config file', async () => {
  const path = fileWith(
    'maxPeers: 1\nreorgWindow: unbounded\nfinalityMs: none\nbuilder: true\ndataDir: here\n',
  )
  const variables = {
    JOINDAG_MAX_PEERS: '2',
    JOINDAG_REORG_WINDOW: '5',
    JOINDAG_PEERS: '/ip4/127.0.0.1/tcp/1, /ip4/127.0.0.1/tcp/2',
  }
  expect(await resolveSettings({ maxPeers: '3', builder: false }, variables, path)).toEqual({
    ...DEFAULT_SETTINGS,
    maxPeers: 3,
    reorgWindow: 5,
    finalityMs: Infinity,
    builder: false,
    dataDir: join(path, '../here'),
    peers: ['/ip4/127.0.0.1/tcp/1', '/ip4/127.0.0.1/tcp/2'],
  })
})

test.each([
  ['api: 7700\nmax-peers: 3\n', /line 2: unknown key "max-peers"; did you mean "maxPeers"\?/],
  ['\n\nmaxPeers: many\n', /line 3: "maxPeers" must be a whole number from 1 to 1000, not "many"/],
  [
    'peers:\n  - /ip4/127.0.0.1/tcp/1\n  - 127.0.0.1:2\n',
    /line 3: "peers.1" is wrong: .* is not a TCP multiaddr/,
  ],
  ['builder: true\nbuilder: false\n', /line 2: Map keys must be unique/],
  ['builder = true\n', /must be a list of "key: value" lines/],
])('a mistake in a config file is named, with its line: %j', async (content, message) => {
  await expect(resolveSettings({}, {}, fileWith(content))).rejects.toThrow(message)
})

test('the sample node file loads, and names every setting', async () => {
  expect(await resolveSettings({}, {}, sample('node.yaml'))).toMatchObject({
    network: sample('network.yaml'),
  })
  const text = readFileSync(sample('node.yaml'), 'utf8')
  for (const name of Object.keys(DEFAULT_SETTINGS)) expect(text).toMatch(new RegExp(`^(# )?${name}:`, 'm'))
})

test('a network file reads the same however it was saved', async () => {
  const text = readFileSync(sample('network.yaml'), 'utf8')
  const utf16 = Buffer.from(`\uFEFF${text}`, 'utf16le')
  const saved = [
    `\uFEFF${text}`,
    text.replaceAll('\n', '\r\n'),
    text.replaceAll('\n', '\r'),
    utf16,
    Buffer.from(utf16).swap16(),
    utf16.subarray(2),
    text.replaceAll(': ', ':\u00a0'),
    `\`\`\`yaml\n${text}\`\`\`\n`,
  ]
  for (const content of saved)
    expect(await readNetworkFile(fileWith(content))).toEqual(await readNetworkFile(sample('network.yaml')))
})

test.each([
  ['opensAt: 2030-01-01 12:00', /"opensAt" must be a time with its zone/],
  ['opensAt: 2030-02-30T12:00Z', /"opensAt" must be a time with its zone/],
  ['', /"opensAt" is missing/],
  ['opensAt: 2030-01-01T12:00Z\nversion: 3\nshards: 4', /"version" must be 1 or 2 .*upgrade/],
])('a network file is refused if it is ambiguous, incomplete or too new: %j', async (rest, message) => {
  await expect(readNetworkFile(fileWith(`name: a\nepochMs: 1000\n${rest}`))).rejects.toThrow(message)
})
