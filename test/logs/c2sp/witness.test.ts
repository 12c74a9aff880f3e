import { rmSync } from 'node:fs'
import { expect, test } from 'vitest'
import { readCheckpoint, signCheckpoint } from '../../../src/logs/c2sp/rules/checkpoint.ts'
import { formatKey } from '../../../src/logs/c2sp/rules/keys.ts'
import { WITNESS } from '../../../src/logs/c2sp/service.ts'
import { settingsFrom } from '../../../src/node/settings.ts'
import { codeFrom } from '../../support/enclaves.ts'
import { metric } from '../../support/nodes.ts'
import { joindag, json } from '../../support/processes.ts'
import { scratchDir } from '../../support/scratch.ts'
import { keyFor, otherLog, submit, witnessNode } from '../../support/tiles.ts'

const log = otherLog()
const fork = otherLog((i) => (i < 5 ? `entry ${i}` : `other ${i}`))
const statusOf = async (witness, body) => (await submit(witness, body)).status

test('a witness cosigns one history, and keeps the proof of a second', async () => {
  const witness = await witnessNode([log.vkey])
  const status = (body) => statusOf(witness, body)
  const notEmpty = signCheckpoint(log.key, { size: 0, root: log.tree.root(1) })
  expect(await status(`old 0\n\n${notEmpty}`)).toBe(422)
  expect(await status(log.request(3, 4).replace('old 3', 'old 0'))).toBe(422)
  for (const [old, size] of [
    [0, 0],
    [0, 4],
    [4, 8],
    [8, 8],
  ])
    expect(await status(log.request(old, size))).toBe(200)
  expect(await metric(witness.url, 'witness_forks')).toBe(0)

  for (const [old, size, expected] of [
    [8, 12, 422],
    [4, 12, 409],
    [0, 12, 409],
    [4, 6, 409],
    [8, 8, 422],
  ])
    expect(await status(fork.request(old, size))).toBe(expected)
  expect(await status(`old 8\n\n${log.noteAt(4)}`)).toBe(400)
  expect(await status(log.request(8, 12))).toBe(200)
  const [held] = (await json(['witness', 'status', '--api', witness.url])).logs
  expect([held.size, ...held.fork.map((note) => readCheckpoint(note).text)]).toEqual([
    12,
    ...[log, fork].map((each) => readCheckpoint(each.noteAt(8)).text),
  ])
  expect((await witness.client.status()).problems).toContainEqual(
    expect.objectContaining({ code: 'WITNESS_FORK' }),
  )
})

test('of two histories that race, one is cosigned', async () => {
  const witness = await witnessNode([log.vkey])
  await submit(witness, log.request(0, 5))
  const racing = Array.from({ length: 40 }, (_, i) => [log, fork][i % 2].request(5, 6 + i))
  const statuses = await Promise.all(racing.map((body) => statusOf(witness, body)))
  expect(statuses.toSorted()).toEqual([200, ...Array(39).fill(409)])
})

test('no cosignature leaves before its checkpoint is on disk, and what waits is bounded', async () => {
  const witness = await witnessNode([log.vkey])
  const stall = Promise.withResolvers()
  witness.running(WITNESS).db.between(() => stall.promise)
  const answers = Array.from({ length: 257 }, () => statusOf(witness, log.request(0, 5)))
  expect(await Promise.race(answers)).toBe(429)
  stall.resolve()
  expect((await Promise.all(answers)).filter((status) => status === 200)).toHaveLength(1)
})

test("a stranger's bytes are refused, or left out of what is stored", async () => {
  const newKey = keyFor('log', 2, log.key.name)
  const witness = await witnessNode([log.vkey, formatKey(newKey)])
  const good = log.request(0, 5)
  for (const [body, status] of [
    ['', 400],
    ['{}', 400],
    [good.replace('old 0', 'old 00'), 400],
    [good.replace('old 0\n', `old 0\n${`${'A'.repeat(43)}=\n`.repeat(64)}`), 400],
    [Buffer.concat([Buffer.from(good), Buffer.from('— \xff AAAA\n', 'latin1')]), 400],
    [good + '— a AAAAAAAA\n'.repeat(100), 400],
    [good + 'x'.repeat(200_000), 413],
    [otherLog(undefined, keyFor('log', 3, log.key.name)).request(0, 5), 403],
    [otherLog(undefined, keyFor('log', 1, 'another.example')).request(0, 5), 404],
  ])
    expect(await statusOf(witness, body)).toBe(status)
  // A body of bytes has no Content-Type, as Go's clients send it.
  expect(await statusOf(witness, Buffer.from(`${good}— junk.example AAAAAAAA\n`))).toBe(200)
  expect(JSON.stringify(await json(['witness', 'status', '--api', witness.url]))).not.toContain('junk')
  // A log's next key goes on from the same history.
  expect(await statusOf(witness, otherLog(undefined, newKey).request(0, 9))).toBe(409)
  expect(await statusOf(witness, otherLog(undefined, newKey).request(5, 9))).toBe(200)
})

test('a witness that may have forgotten a checkpoint cosigns nothing until its operator says so', async () => {
  const witness = await witnessNode([log.vkey])
  await submit(witness, log.request(0, 5))
  const dataDir = `${scratchDir()}/copy`
  await json(['db', 'backup', dataDir, '--data-dir', witness.dataDir])
  await submit(witness, log.request(5, 9))
  await witness.stop()

  const restored = await witnessNode([log.vkey], { dataDir })
  expect([restored.vkey, await statusOf(restored, fork.request(5, 9))]).toEqual([witness.vkey, 503])
  expect((await joindag(['db', 'accept-loss', '--data-dir', dataDir])).stdout).toContain('cosigns again')
  expect(await statusOf(restored, log.request(5, 9))).toBe(200)

  rmSync(`${witness.dataDir}/witness`, { recursive: true })
  expect(await codeFrom(witnessNode([log.vkey], { dataDir: witness.dataDir }))).toBe('STORE_DAMAGED')
  await json(['db', 'repair', '--data-dir', witness.dataDir])
  const repaired = await witnessNode([log.vkey], { dataDir: witness.dataDir })
  expect(await statusOf(repaired, fork.request(0, 9))).toBe(503)
})

test('a wrong setting names its mistake', async () => {
  const vkey = formatKey(keyFor('witness', 1))
  expect(() => settingsFrom({ witnessLogs: [vkey] })).toThrow(/a witness's key, not a log's/)
  expect(() => settingsFrom({ attestWitnesses: [vkey] })).toThrow(/VKEY=URL/)
  expect(() => settingsFrom({ attestOrigin: 'my log' })).toThrow(/no space/)
  await expect(witnessNode([], { witnessName: 'w' })).rejects.toThrow('--witness-name needs --witness-log')
})
