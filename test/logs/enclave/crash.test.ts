import { once } from 'node:events'
import { expect, test } from 'vitest'
import WebSocket from 'ws'
import { connectEnclaves } from '../../../src/exports/enclave.ts'
import { replayLog } from '../../../src/logs/enclave/audit/audit.ts'
import { memoryInProcess } from '../../../src/logs/enclave/client/head-tracker.ts'
import { wholeLog } from '../../../src/logs/enclave/client/whole-log.ts'
import { withScratchStore } from '../../../src/logs/enclave/store/replay.ts'
import { commitBy, owner } from '../../support/enclaves.ts'
import { isSoak } from '../../support/nodes.ts'
import { nodeProcess } from '../../support/processes.ts'
import { scratchDir } from '../../support/scratch.ts'

const KILLS = isSoak ? 50 : 2
const LOAD = 200

test(`through ${KILLS} kills under load, receipts hold, no commit is taken twice, and heads stay consistent`, {
  timeout: 900_000,
}, async () => {
  const dataDir = scratchDir()
  // The client refuses any head that does not extend the one before.
  const memory = memoryInProcess()
  const receipts = new Map()
  let [id, sent, unanswered] = [undefined, [], 0]
  async function start() {
    const run = await nodeProcess(dataDir, ['--enclave-api', '0'])
    const node = await connectEnclaves(run.enclaveApi, { memory })
    id ??= (await node.create(owner, { schema: 'group', bundle: { size: 7, timeout: 20 } })).id
    return { run, chat: node.open(id, owner) }
  }

  for (let round = 0; round < KILLS; round++) {
    const { run, chat } = await start()
    await chat.head()
    const grant = (i) =>
      commitBy(owner, id, 'Grant', {
        role: 'Member',
        identity: (round * LOAD + i).toString(16).padStart(64, '0'),
      })
    const fresh = Array.from({ length: LOAD }, (_, i) =>
      i % 5 ? commitBy(owner, id, 'message', `${round} ${i}`) : grant(i),
    )
    // The last round's commits go again, taken or not.
    const commits = [...sent, ...fresh]
    const socket = new WebSocket(run.enclaveApi).on('error', () => {})
    await once(socket, 'open')
    const killAt = sent.length + 1 + ((round * 37) % 100)
    let [next, answered] = [0, 0]
    const sendOne = () => next < commits.length && socket.send(JSON.stringify(commits[next++]))
    socket.on('message', (data) => {
      const message = JSON.parse(data)
      const { hash, id: eventId } = message.receipt ?? message
      receipts.set(hash, [...(receipts.get(hash) ?? []), eventId])
      if (answered % 20 === 0) chat.head().catch(() => {})
      if (++answered === killAt) run.child.kill('SIGKILL')
      sendOne()
    })
    for (let i = 0; i < 48; i++) sendOne()
    await Promise.all([run.exited, new Promise((resolve) => socket.on('close', resolve))])
    unanswered += next - answered
    sent = fresh.slice(0, next - sent.length)
  }

  const { chat } = await start()
  const events = []
  await withScratchStore((store) =>
    replayLog(store, wholeLog(chat, 0), { onEvents: (page) => events.push(...page) }),
  )
  const idOf = new Map(events.map((event) => [event.hash, event.id]))
  expect([events.map(({ seq }) => seq), idOf.size]).toEqual([[...events.keys()], events.length])
  for (const [hash, ids] of receipts) expect(new Set(ids)).toEqual(new Set([idOf.get(hash)]))
  expect(unanswered).toBeGreaterThan(0)
})
