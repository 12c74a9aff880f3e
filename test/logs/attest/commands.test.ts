import { cpSync, mkdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { toHex } from '../../../src/core/bytes.ts'
import { contentHash } from '../../../src/exports/attest.ts'
import { parseCard, readCardFile } from '../../../src/logs/attest/card-file.ts'
import { attestNode, statement } from '../../support/attestations.ts'
import { joindag, json, jsonLines } from '../../support/processes.ts'
import { scratchDir, until } from '../../support/scratch.ts'

const CARD = {
  agent_id: 'agent-7',
  values: ['honesty', 'café ☕'],
  limits: { spend: 10.5, note: 'two\nlines\n' },
}

test('a card has one hash however it is saved, and duplicate keys are refused by name', async () => {
  const pretty = JSON.stringify(
    { limits: { note: CARD.limits.note, spend: 1.05e1 }, values: CARD.values, agent_id: 'agent-7' },
    null,
    '\t',
  )
  const yaml =
    '# A card\n---\nlimits:\n  note: |\n    two\n    lines\n  spend: 10.50\nvalues: [honesty, "caf\\u00e9 ☕"]\nagent_id: agent-7\n'
  const dir = scratchDir()
  for (const [name, text] of [
    ['a.json', pretty],
    ['a.yaml', yaml],
    ['a.txt', pretty],
  ]) {
    const windows = `\ufeff${text.replaceAll('\n', '\r\n')}`
    for (const bytes of [
      text,
      windows,
      Buffer.from(windows, 'utf16le'),
      Buffer.from(windows, 'utf16le').swap16(),
      Buffer.from(text, 'utf16le'),
      `\`\`\`json\n${text}\n\`\`\`\n`,
    ]) {
      writeFileSync(`${dir}/${name}`, bytes)
      expect(contentHash(await readCardFile(`${dir}/${name}`))).toBe(contentHash(CARD))
    }
  }
  for (const [text, cause] of [
    ['{"a": {"b": 1, "c": "\\":{",\n"\\u0062": 2}}', /line 2: the key "b" is there twice/],
    ['a:\n  b: 1\n  "b": 2\n', /line 3: the key "b" is there twice/],
    ['a: .inf', /"a" is not a finite number/],
    ['{"a": "\\ud800"}', /not well-formed/],
    ['a: !!binary aGk=', /not a JSON value/],
    ['a: 1\n---\nb: 2', /multiple documents/],
    ['[1]', /must be a JSON object/],
    ['a:\u00a01\nb: 2', /no-break spaces/],
    [`a: ${'['.repeat(100_000)}`, /nested more than/],
    ['a: &a [*a]', /nested more than|alias/i],
  ])
    expect(() => contentHash(parseCard(text))).toThrow(cause)
  expect(parseCard('{"a": {"b": 1}, "c": {"b": 1}, "b": 1}').b).toBe(1)
})

test('a user adds, backfills, reconciles, gets, verifies offline and exports', async () => {
  const node = await attestNode()
  const cwd = scratchDir()
  const [attest, at] = [(...args) => json(['attest', ...args], { cwd }), ['--data-dir', node.dataDir]]
  function save(name, card, day) {
    writeFileSync(`${cwd}/${name}`, JSON.stringify(card))
    utimesSync(`${cwd}/${name}`, new Date(day), new Date(day))
  }
  for (const folder of ['old', 'cards']) mkdirSync(`${cwd}/${folder}`)
  save('old/z.alignment.json', { ...CARD, n: 1 }, '2023-01-01')
  save('old/a.alignment.json', { ...CARD, n: 2 }, '2023-06-01')
  save('cards/alignment.json', CARD, '2024-01-01')
  writeFileSync(`${cwd}/cards/broken.yaml`, 'a: 1\na: 2')

  const { added } = await attest('backfill', 'old', ...at)
  expect(added.map(({ version, file }) => [version, file])).toEqual([
    [1, 'old/z.alignment.json'],
    [2, 'old/a.alignment.json'],
  ])
  const reconciled = await joindag(['attest', 'reconcile', 'cards', ...at], { cwd })
  expect([reconciled.code, reconciled.stdout, reconciled.stderr]).toEqual([
    1,
    expect.stringContaining('Row 3'),
    expect.stringContaining('broken.yaml: line 2: the key "a"'),
  ])
  expect(await attest('add', 'cards/alignment.json', ...at)).toMatchObject({
    added: false,
    entry: { log_index: 3 },
  })
  const back = await attest('add', 'old/z.alignment.json', '--composed-at', '2024-06-01T00:00:00Z', ...at)
  expect(back).toMatchObject({ added: true, entry: { version: 4 } })

  const bundle = await attest('get', 'agent-7', '--at', '2023-07-01', '--proof', 'bundle.json', ...at)
  expect(bundle.entry.log_index).toBe(2)
  const differs = await joindag(['attest', 'verify', 'agent-7', '--card', 'cards/alignment.json', ...at], {
    cwd,
  })
  expect([differs.code, differs.stderr]).toEqual([1, expect.stringContaining('CARD_DIFFERS')])
  writeFileSync(`${cwd}/keys.json`, JSON.stringify(await attest('keys', ...at)))
  const exported = jsonLines((await joindag(['attest', 'export', '--rekor', ...at])).stdout)
  expect(exported.map(({ LogIndex }) => LogIndex)).toEqual([1, 2, 3, 4])
  const root = toHex(node.store.entry(bundle.anchor.receipt.epoch).root)
  await node.stop()
  const offline = await attest(
    'verify',
    'bundle.json',
    '--jwks',
    'keys.json',
    '--root',
    root,
    '--card',
    'old/a.alignment.json',
  )
  expect(offline).toMatchObject({ valid: true, isBackfill: true, trusted: { keys: true, networkRoot: true } })
  expect((await json(['proof', 'check', 'bundle.json', '--root', root], { cwd })).kind).toBe('attestation')

  // The node reconciles by itself, and the folder's card is the newest again.
  const again = await attestNode({ dataDir: node.dataDir, attestCards: `${cwd}/cards` })
  await until(() => again.logged(/attested new cards/))
  expect(again.logged(/left out a card.*broken.yaml/)).toBeDefined()
  expect((await again.log.get('agent-7')).entry).toMatchObject({
    log_index: 5,
    content_hash: contentHash(CARD),
  })
})

test('the monitor fails on a log that has dropped or rewritten rows, and keeps the root that shows it', async () => {
  const first = await attestNode()
  await first.log.append(statement(1))
  await first.stop()
  const copy = scratchDir()
  cpSync(first.dataDir, copy, { recursive: true })
  const [honest, rewritten] = [
    await attestNode({ dataDir: first.dataDir }),
    await attestNode({ dataDir: copy }),
  ]
  const state = `${scratchDir()}/seen.json`
  const monitor = (node) => joindag(['attest', 'monitor', '--api', node.url, '--state', state])
  expect((await monitor(honest)).stdout).toContain('remembered')
  await honest.log.rotateKey()
  await honest.log.append(statement(2))
  expect((await monitor(honest)).stdout).toContain('consistent, with 1 new')
  const seen = readFileSync(state, 'utf8')
  for (const n of [3, 4, 5]) {
    const { code, stderr } = await monitor(rewritten)
    expect([code, stderr]).toEqual([1, expect.stringContaining('HISTORY_REWRITTEN')])
    await rewritten.log.append(statement(n))
  }
  expect(readFileSync(state, 'utf8')).toBe(seen)
})
