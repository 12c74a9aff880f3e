// What Mnemom's own cards and tools expect.
import { mkdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { readJwt } from '../../../src/core/jws.ts'
import { contentHash } from '../../../src/exports/attest.ts'
import { parseCard } from '../../../src/logs/attest/card-file.ts'
import { AttestationLog } from '../../../src/logs/attest/host/log.ts'
import { readCard, reconcile } from '../../../src/logs/attest/reconcile.ts'
import { checkToken } from '../../../src/logs/attest/rules/signed.ts'
import { attestNode, statement } from '../../support/attestations.ts'
import { json } from '../../support/processes.ts'
import { hasRelease, releasedMain } from '../../support/released.ts'
import { scratchDir } from '../../support/scratch.ts'

test("the token in an agent's A2A card leads to its present card of either kind", async () => {
  const node = await attestNode()
  const agent_id = 'team/agent 7'
  const path = encodeURIComponent(agent_id)
  const card = () => fetch(`${node.url}/v1/agents/${path}/a2a-agent-card`)
  expect((await card()).status).toBe(404)
  const present = {}
  for (const [n, card_kind] of ['alignment', 'protection', 'protection', 'alignment'].entries()) {
    present[card_kind] = await node.log.append(statement(n + 1, { agent_id, card_kind }))
    const { body } = (await (await card()).json()).extensions.find(
      ({ uri }) => uri === 'https://aap.mnemom.ai/v1/attestation',
    )
    expect(body.token).toBe(present[card_kind].signed_attestation)
    for (const [kind, row] of Object.entries(present))
      expect(
        (await node.http(`/log/${path}?at=${readJwt(body.token).claims.composed_at}&card_kind=${kind}`))
          .entry,
      ).toEqual(row)
  }
})

test('that token has not expired, however old its row is', async () => {
  let nowMs = Date.now()
  const log = await AttestationLog.open(scratchDir(), new Uint8Array(32), null, () => nowMs)
  const row = await log.append(statement(1))
  nowMs += 86_400_000
  const token = log.liveToken(row)
  checkToken({ ...row, signed_attestation: token, integrated_time: new Date(nowMs).toISOString() }, log.keys)
  expect(readJwt(token).claims.exp).toBeGreaterThan(nowMs / 1000)
  await log.close()
})

test.each([
  [
    {
      _composition: { composed_at: '2026-03-01T12:00:00.250123+02:00' },
      composed_at: '2020-01-01T00:00:00Z',
    },
    '2026-03-01T10:00:00.250Z',
  ],
  [
    { _composition: { composed_at: '2026-03-01T12:00:00Z' }, issued_at: '2020-01-01T00:00:00Z' },
    '2026-03-01T12:00:00Z',
  ],
  [
    { _composition: { composed_at: null }, issued_at: '2026-03-01 00:30:00-0130' },
    '2026-03-01T02:00:00.000Z',
  ],
  [
    { _composition: { composed_at: '2026-03-01T12:00:00' }, issued_at: '2020-01-01T00:00:00Z' },
    '2020-01-01T00:00:00Z',
  ],
  [{ _composition: 'none', composed_at: '2026-03-01T12:00:00+00:00' }, '2026-03-01T12:00:00.000Z'],
])("a card's time is its composer's, in UTC: %#", async (fields, time) => {
  const file = `${scratchDir()}/alignment.json`
  writeFileSync(file, JSON.stringify({ agent_id: 'a', ...fields }))
  expect((await readCard(file)).composed_at).toBe(time)
})

test.skipIf(!hasRelease)('cards that the release logged under other times are still repeats', async () => {
  const [node, { cards, save, byRelease }] = [await attestNode(), cardFolder()]
  // Their files are in the opposite order to their composer's times.
  save('first', composed('2025-06-01'), '2026-01-01')
  save('second', composed('2025-03-01'), '2026-01-02')
  save('numbered', { ...composed('2025-03-01'), agent_id: 'b', version: 3 })
  save('offset', { agent_id: 'c', issued_at: '2025-03-01T00:00:00+05:30' })
  expect((await byRelease(node)).added).toHaveLength(4)
  expect((await reconcile(node.log, [cards])).added).toEqual([])
  save('third', composed('2026-02-01'))
  expect((await reconcile(node.log, [cards])).added).toMatchObject([
    { version: 3, composed_at: '2026-02-01T00:00:00Z' },
  ])
  expect((await reconcile(node.log, [cards])).added).toEqual([])
})

const BASES = 'a: &a {x: 1, deep: {list: [{n: 1}]}}\nb: &b {x: 2, y: 2}\nz: &z {z: 3}\n'
const [A, B, Z] = [{ x: 1, deep: { list: [{ n: 1 }] } }, { x: 2, y: 2 }, { z: 3 }]

test.each([
  ['c:\n  <<: *a\n  x: 9', { ...A, x: 9 }],
  ['c:\n  x: 9\n  <<: *a', { ...A, x: 9 }],
  ['c: {<<: [*a, *b], deep: null}', { ...B, ...A, deep: null }],
  ['c:\n  <<:\n    - *b\n    - {<<: *a}', { ...A, ...B }],
  ['c:\n  !!merge <<: *a', A],
  ['c:\n  <<: *a\n  <<: *z', { ...A, ...Z }],
  ['c:\n  "<<": *z\n  <<: *b', { '<<': Z, ...B }],
  [`c: {<<: ${'{<<: '.repeat(20)}*z${'}'.repeat(21)}`, Z],
  [`c:\n${'  - <<: *z\n'.repeat(500)}`, Array(500).fill(Z)],
])('merge keys give the hash of the card written out: %#', (yaml, c) => {
  for (const start of ['', '%YAML 1.2\n---\n'])
    expect(contentHash(parseCard(start + BASES + yaml))).toBe(contentHash({ a: A, b: B, z: Z, c }))
})

test('merges that readers would disagree on, or that have no end, are refused', () => {
  expect(() => parseCard(`${BASES}c:\n  <<: *a\n  <<: *b`)).toThrow(/write them as one/)
  const doubling = (use) =>
    `k0: &k0 {}\n${Array.from({ length: 60 }, (_, i) => `k${i + 1}: &k${i + 1} ${use(`*k${i}`)}`).join('\n')}`
  for (const use of [
    (k) => `[${k}, ${k}]`,
    (k) => `{<<: [${k}, ${k}]}`,
    (k) => `{a: {<<: ${k}}, b: {<<: ${k}}}`,
  ])
    expect(() => contentHash(parseCard(doubling(use)))).toThrow(/alias/)
})

function cardFolder() {
  const cards = `${scratchDir()}/cards`
  mkdirSync(cards)
  const pathOf = (name) => `${cards}/${name}.alignment.json`
  function save(name, card, day = '2026-01-01') {
    writeFileSync(pathOf(name), JSON.stringify({ agent_id: 'a', ...card }))
    utimesSync(pathOf(name), new Date(day), new Date(day))
  }
  const byRelease = ({ dataDir }) =>
    json(['attest', 'reconcile', cards, '--data-dir', dataDir], { main: releasedMain() })
  return { cards, save, remove: (name) => rmSync(pathOf(name)), byRelease }
}

const composed = (day) => ({ _composition: { composed_at: `${day}T00:00:00Z` } })

test.skipIf(!hasRelease)(
  'a folder that the release logged adds no row when only some cards have a composer',
  async () => {
    const [node, { cards, save, byRelease }] = [await attestNode(), cardFolder()]
    save('composed', composed('2025-06-01'))
    save('plain', { issued_at: '2025-09-01T00:00:00Z' })
    expect((await byRelease(node)).added).toHaveLength(2)
    expect((await reconcile(node.log, [cards])).added).toEqual([])
  },
)

test('every return to a card is logged, and not only the first', async () => {
  const [node, { cards, save, remove }] = [await attestNode(), cardFolder()]
  const added = async () => (await reconcile(node.log, [cards])).added.length
  save('old', composed('2025-01-01'))
  const counts = [await added()]
  for (let i = 0; i < 3; i++) {
    save('new', composed('2025-02-01'))
    counts.push(await added())
    remove('new')
    counts.push(await added())
  }
  expect(counts).toEqual([1, 1, 1, 1, 1, 1, 1])
})
