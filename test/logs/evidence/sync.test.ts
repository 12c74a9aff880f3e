import { randomBytes } from 'node:crypto'
import { cpSync, writeFileSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { toHex } from '../../../src/core/bytes.ts'
import { listenForSync } from '../../../src/exports/evidence.ts'
import { readOp } from '../../../src/logs/evidence/rules/op.ts'
import { codeFrom } from '../../support/enclaves.ts'
import {
  all,
  calendar,
  contact,
  isOnDisk,
  meeting,
  pairedWith,
  SAMPLE,
  saved,
  testMesh,
} from '../../support/meshes.ts'
import { networkAt, testNode } from '../../support/nodes.ts'
import { joindag, json, launch, steppedClock } from '../../support/processes.ts'
import { scratchDir, until } from '../../support/scratch.ts'

const LOOPBACK = '/ip4/127.0.0.1/tcp/0'

/** Closes the mesh, since a listener opens it for each sync. */
async function listening(mesh) {
  await mesh.close()
  const listener = await listenForSync(mesh.dir, { listen: [LOOPBACK] })
  onTestFinished(listener.stop)
  return listener.addresses[0]
}

test('two processes pair, work apart and converge; a stranger and a revoked device get nothing', async () => {
  const [laptop, phone, stranger] = [scratchDir(), scratchDir(), scratchDir()]
  const on = (dir, ...args) => json(['evidence', ...args, '--data-dir', dir])
  const [, { node }] = await Promise.all([
    on(laptop, 'init'),
    on(phone, 'init', '--join'),
    on(stranger, 'init'),
  ])
  writeFileSync(`${phone}/invitation.json`, JSON.stringify(await on(laptop, 'pair', node, '--name', 'phone')))
  await on(phone, 'pair', '--accept', `${phone}/invitation.json`)
  const listener = launch(['evidence', 'sync', '--listen', LOOPBACK, '--data-dir', laptop])
  const peer = ['sync', '--peer', await until(() => /--peer (\S+)\n/.exec(listener.stdout)?.[1])]

  const big = saved('big.bin', randomBytes(3_000_000))
  const [{ added }] = await Promise.all([
    on(laptop, 'ingest', SAMPLE),
    on(phone, 'ingest', big, saved('a.vcf', contact('ada'))),
  ])
  expect(await on(phone, ...peer)).toMatchObject({ fetched: 2, refused: [], waiting: 0 })
  expect(isOnDisk(phone, 'opens with 4711')).toBe(true)
  await Promise.all([
    on(laptop, 'forget', added[0], '--yes'),
    on(phone, 'confirm', (await on(phone, 'list', 'claims')).at(-1).id),
  ])
  expect(await on(phone, ...peer)).toMatchObject({ sent: 1, received: 1 })
  const [one, other] = await Promise.all([laptop, phone].map((dir) => on(dir, 'verify')))
  expect(one).toEqual(other)
  expect(one).toMatchObject({ valid: true, present: 3, absent: 0 })
  expect(isOnDisk(phone, 'opens with 4711')).toBe(false)

  await on(laptop, 'revoke', 'phone')
  await on(laptop, 'ingest', saved('secret.vcf', contact('zebedee')))
  for (const dir of [stranger, phone]) {
    const { code, stderr } = await joindag(['evidence', ...peer, '--data-dir', dir])
    expect([code, stderr, isOnDisk(dir, 'zebedee')]).toEqual([
      1,
      expect.stringContaining('is not in this mesh, or is revoked'),
      false,
    ])
  }
  expect((await listener.end('SIGINT')).code).toBe(0)
})

test('a device limited to calendars gets no contact, nor what rests on one, and hides none from others', async () => {
  const laptop = await testMesh()
  const [card] = (await laptop.take(contact('zebedee'), 'a.vcf')).added
  const [event] = (await laptop.take(calendar(meeting('a')))).added
  const mixed = await laptop.write(
    { type: 'claim', subject: null, predicate: 'knows', object: 'xylophone' },
    [event, card],
  )
  await laptop.write({ type: 'claim', subject: null, predicate: 'knows', object: 'xylophone too' }, [mixed])
  await laptop.merge(
    ...['ada', 'zebedee'].map((name) => laptop.entityId('person', `mailto:${name}@example.org`)),
  )
  const [tablet, phone] = [await pairedWith(laptop, { source_types: ['calendar'] }), await pairedWith(laptop)]
  const address = await listening(laptop)

  expect(await tablet.sync(address)).toMatchObject({ fetched: 1, waiting: 0, refused: [] })
  expect(await tablet.summaries('claims')).toEqual(['you have event: Meeting a', 'ada attends: Meeting a'])
  expect((await tablet.take(contact('own'), 'a.vcf')).broken).toMatchObject([
    { problem: expect.stringContaining('"contact"') },
  ])
  expect(await tablet.sync(address)).toMatchObject({ sent: 0, received: 0 })
  expect(['zebedee', 'xylophone', mixed].map((text) => isOnDisk(tablet.dir, text))).toEqual([
    false,
    false,
    false,
  ])

  // The phone hears of the laptop's later ops first, and must still get the earlier ones.
  await phone.sync(await listening(tablet))
  expect(await phone.summaries('evidence')).toHaveLength(1)
  await phone.sync(address)
  expect(phone.detail.record(mixed).state).toBe('live')
})

test('a device that is restored from a backup gets its own later ops back, even if it writes first', async () => {
  const laptop = await testMesh()
  const first = await pairedWith(laptop)
  const address = await listening(laptop)
  await first.sync(address)
  await first.close()
  const backup = scratchDir()
  cpSync(first.dir, backup, { recursive: true })
  const lost = await testMesh({}, first.dir)
  await lost.take(calendar(meeting('a')))
  await lost.sync(address)
  const restored = await testMesh({}, backup)
  await restored.take(calendar(meeting('b')))
  expect(await restored.sync(address)).toMatchObject({ sent: 6, received: 6, fetched: 1 })
})

test('a sanitised device gets what a filter has signed, with no names or bytes, and cannot pass it off', async () => {
  const laptop = await testMesh()
  await laptop.take(calendar(meeting('a', 'zebedee', 'Lunch with zebedee')))
  const [screen, phone] = [await pairedWith(laptop, { sanitize: ['names'] }), await pairedWith(laptop)]
  expect(await screen.sync(await listening(laptop))).toMatchObject({ received: 7, fetched: 0, refused: [] })
  expect(await screen.summaries('episodes')).toEqual(['(hidden)'])
  expect(isOnDisk(screen.dir, 'zebedee')).toBe(false)
  expect((await all(screen.ops())).map(readOp).find(({ filter }) => filter)).toMatchObject({
    signature: null,
    filter: { by: laptop.node },
  })
  expect((await screen.verify()).problems).toEqual([])
  expect((await phone.pull(screen)).refused[0].code).toBe('UNSIGNED')
  expect(
    await codeFrom(
      screen.invite(
        phone.node.replace(/./, (digit) => (digit === '0' ? '1' : '0')),
        { sanitize: ['content'] },
      ),
    ),
  ).toBe('UNAUTHORISED')
})

test("the chapter's example, from the command line, with an anchor", async () => {
  const cwd = scratchDir()
  const at = ['--data-dir', 'me']
  const evidence = (...args) => json(['evidence', ...args, ...at], { cwd })
  await evidence('init')
  const [id] = (await evidence('ingest', SAMPLE)).added
  const [hint] = await evidence('list', 'claims')
  expect(hint).toMatchObject({ status: 'Hint', supports: [id] })
  const [episode] = await evidence('list', 'episodes')
  expect(episode.supports).toEqual(expect.arrayContaining([id, hint.id]))
  expect((await evidence('confirm', hint.id.toLowerCase())).status).toBe('Fact')
  expect((await evidence('why', episode.id)).because.at(-1)).toMatchObject({
    id,
    source_anchor: 'choir@example.org',
  })

  const node = await testNode(networkAt(20, 200), { builder: true })
  const { anchor } = await evidence('anchor', '--proof', 'frontier.json', '--api', node.url)
  const root = toHex(node.store.entry(anchor.receipt.epoch).root)
  expect((await json(['proof', 'check', 'frontier.json', '--root', root], { cwd })).kind).toBe('evidence')

  expect((await joindag(['evidence', 'forget', id, ...at], { cwd })).code).toBe(2)
  expect((await evidence('forget', id, '--yes')).dependants).toEqual(
    expect.arrayContaining([hint.id, episode.id]),
  )
  expect(await evidence('list', 'entities')).toEqual([])
  expect(await evidence('show', id)).toMatchObject({ state: 'forgotten', hasBytes: false })
  expect([isOnDisk(cwd, 'opens with 4711'), isOnDisk(cwd, 'Choir practice')]).toEqual([false, true])
  expect((await evidence('verify', '--proof', 'frontier.json')).valid).toBe(true)
})

test('a restored device does not vouch for ops that it may have lost, so a third device still gets them', async () => {
  const laptop = await testMesh()
  const [phone, tablet] = [await pairedWith(laptop), await pairedWith(laptop)]
  const address = await listening(laptop)
  for (const device of [tablet, phone]) await device.sync(address)
  await phone.close()
  const backup = `${scratchDir()}/copy`
  await json(['db', 'backup', backup, '--data-dir', phone.dir])
  const lost = await testMesh({}, phone.dir)
  await lost.take(calendar(meeting('a')))
  await lost.sync(address)

  const restored = await testMesh({}, backup)
  await restored.take(calendar(meeting('b')))
  await tablet.sync(await listening(restored))
  await tablet.sync(address)
  expect((await tablet.summaries('episodes')).sort()).toEqual([
    expect.stringContaining('Meeting a'),
    expect.stringContaining('Meeting b'),
  ])
})

test.skipIf(process.platform !== 'linux')(
  'a clock that is a day fast for one command holds back none of its ops',
  async () => {
    const laptop = await testMesh()
    const phone = await pairedWith(laptop)
    await phone.close()
    const clock = steppedClock(86_400_000)
    const ingest = (uid) =>
      json(['evidence', 'ingest', saved('a.ics', calendar(meeting(uid))), '--data-dir', phone.dir], clock)
    await ingest('fast')
    clock.set(0)
    await ingest('right')
    expect(await laptop.pull(await testMesh({}, phone.dir))).toMatchObject({ waiting: [], refused: [] })
    expect(await laptop.summaries('episodes')).toHaveLength(2)
  },
)
