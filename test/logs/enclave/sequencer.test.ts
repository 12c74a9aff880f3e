import { expect, test } from 'vitest'
import { alice, codeFrom, commitBy, owner, testHost } from '../../support/enclaves.ts'
import { until } from '../../support/scratch.ts'

const forged = (commit) => ({ ...commit, sig: commitBy(alice, commit.enclave, 'other').sig })

async function chat() {
  const hosted = await testHost()
  const { id } = await hosted.node.create(owner, { schema: 'group' })
  const message = (text) => commitBy(owner, id, 'message', String(text))
  return { ...hosted, id, message, sequencer: hosted.host.api.sequencer }
}

test("a burst keeps its socket's order, and only its forgeries are refused", async () => {
  const { socket, message } = await chat()
  const ws = await socket()
  const isForged = (i) => i % 7 === 3
  const commits = Array.from({ length: 700 }, (_, i) => (isForged(i) ? forged(message(i)) : message(i)))
  for (const commit of commits) ws.say(commit)
  await until(() => ws.messages.length === commits.length)
  let last = 0
  expect(ws.messages.map(({ hash, seq, code }) => [hash, code ?? seq])).toEqual(
    commits.map(({ hash }, i) => [hash, isForged(i) ? 'INVALID_SIGNATURE' : ++last]),
  )
})

test('a lone commit does not overtake those that the thread is checking', async () => {
  const { sequencer, message } = await chat()
  const commits = Array.from({ length: 33 }, (_, i) => message(i))
  const events = await Promise.all(commits.map((commit) => sequencer.submit(commit)))
  expect(events.map(({ seq }) => seq)).toEqual(commits.map((_, i) => i + 1))
})

test('forgeries count against the bound while they wait, never reach the store, and give their room back', async () => {
  const { sequencer, store, message } = await chat()
  let writes = 0
  store.onChange(() => writes++)
  const junk = forged(message('x'.repeat(2 ** 20)))
  const codes = await Promise.all(Array.from({ length: 65 }, () => codeFrom(sequencer.submit(junk))))
  expect([codes, writes]).toEqual([[...Array(64).fill('INVALID_SIGNATURE'), 'RATE_LIMITED'], 0])
  expect((await sequencer.submit(message('good'))).seq).toBe(1)
})

test('stopping waits for the commits that are still being checked', async () => {
  const { sequencer, store, id, message } = await chat()
  const events = Array.from({ length: 40 }, (_, i) => sequencer.submit(message(i)))
  await sequencer.stop()
  expect(store.log(id).head.nextSeq).toBe(41)
  await Promise.all(events)
  expect(await codeFrom(sequencer.submit(message('late')))).toBe('UNAVAILABLE')
})
