import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, onTestFinished, test } from 'vitest'
import { toHex } from '../../../src/core/bytes.ts'
import { createSecret } from '../../../src/files/secret-file.ts'
import { replayLog } from '../../../src/logs/enclave/audit/audit.ts'
import { logLines, readLogFile } from '../../../src/logs/enclave/audit/log-file.ts'
import { wholeLog } from '../../../src/logs/enclave/client/whole-log.ts'
import { contentHash } from '../../../src/logs/enclave/rules/commit.ts'
import { finalize } from '../../../src/logs/enclave/rules/event.ts'
import { withScratchStore } from '../../../src/logs/enclave/store/replay.ts'
import { alice, bob, commitBy, owner, testHost } from '../../support/enclaves.ts'
import { joindag, json, launch } from '../../support/processes.ts'
import { scratchDir, until } from '../../support/scratch.ts'

test('a user creates, grants, posts, tails, proves, revokes, exports and audits', async () => {
  const { url } = await testHost()
  const cwd = scratchDir()
  const options = { cwd, env: { JOINDAG_ENCLAVE_API: url } }
  const run = (...args) => json(['enclave', ...args], options)
  const { publicKey } = await run('key', '--new', '--key', 'bob.key')
  const { enclave: id } = await run(
    'create',
    '--role',
    `Member=0x${publicKey.toUpperCase()}`,
    '--bundle-ms',
    50,
  )
  const tail = launch(['enclave', 'tail', id, '--type', 'message', '--key', 'bob.key'], options)
  const { id: eventId } = await run('post', id, 'message', 'hi\u001b[2J\nthere', '--tag', 'topic,news')
  await until(() => tail.stdout.includes('"hi\\u001b[2J\\nthere"'))
  expect(await run('query', id, '--tag', 'topic,news')).toMatchObject([{ event: { id: eventId } }])
  expect(await run('prove', id, eventId)).toMatchObject({ event: { id: eventId } })
  await run('delete', id, eventId)
  await run('revoke', id, 'Member', publicKey)
  expect(await tail.exited).toMatchObject({ code: 1, stderr: expect.stringContaining('ACCESS_REVOKED') })
  writeFileSync(join(cwd, 'log.jsonl'), (await joindag(['enclave', 'export', id], options)).stdout)
  for (const source of [id, 'log.jsonl'])
    expect(await run('audit', source)).toMatchObject({ valid: true, events: 4 })
  expect(await joindag(['enclave', 'post', 'abc', 'message'], options)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('64 hex digits'),
  })
})

test('an audit refuses a log that is cut short, reordered, altered, stripped, or against its rules', async () => {
  const { node, signer } = await testHost()
  const chat = await node.create(owner, { schema: 'group', bundle: { size: 2, timeout: 3_600_000 } })
  for (const text of ['one', 'two', 'three']) await chat.post('message', text)
  const lines = []
  for await (const line of logLines(chat.id, wholeLog(chat, 0))) lines.push(JSON.parse(line))
  function audit(edited) {
    const path = join(scratchDir(), 'log.jsonl')
    writeFileSync(path, edited.map((line) => JSON.stringify(line)).join('\r\n'))
    return withScratchStore((store) => replayLog(store, readLogFile(path))).then(
      () => 'sound',
      ({ message }) => message,
    )
  }
  const last = lines[4]
  const resigned = (commit, timestamp = last.timestamp, key = signer) =>
    lines.with(4, finalize(commit, key, 3, timestamp))
  const cases = [
    [lines, 'sound'],
    [
      JSON.parse(
        JSON.stringify(lines).replace(/"([0-9a-f]{64,})"/g, (_, hex) => `" 0x${hex.toUpperCase()} "`),
      ),
      'sound',
    ],
    [lines.slice(0, -1), 'ends before its signed head'],
    [lines.toSpliced(4, 1), 'do not make the signed head'],
    [lines.toSpliced(2, 2, lines[3], lines[2]), 'event 1 must come next'],
    [lines.with(4, { ...last, content: 'four' }), 'line 5: "hash" must be'],
    [
      lines.with(4, { ...last, content: undefined, content_hash: toHex(contentHash(last)) }),
      'neither deleted nor expired',
    ],
    [resigned(commitBy(owner, chat.id, 'message')), 'do not make the signed head'],
    [resigned(commitBy(bob, chat.id, 'message')), 'none of your roles'],
    [resigned(commitBy(owner, chat.id, 'message'), last.timestamp, bob), 'not signed by the sequencer'],
    [resigned(commitBy(owner, chat.id, 'message'), lines[1].timestamp - 1), 'timestamp is out of order'],
    [resigned((({ id, ...commit }) => commit)(lines[3])), 'is event 2 already'],
    [lines.with(0, { ...lines[0], version: 2 }), 'upgrade joindag'],
  ]
  for (const [edited, message] of cases) expect(await audit(edited)).toContain(message)
})

test('the group chat example: an invited member talks, and a kicked one is cut off', async () => {
  const { url, store } = await testHost()
  function join(identity, ...args) {
    const keyFile = `${scratchDir()}/key`
    createSecret(keyFile, identity.secret)
    const cwd = fileURLToPath(new URL('../../..', import.meta.url))
    const child = spawn(process.execPath, ['examples/group-chat.js', keyFile, ...args], {
      cwd,
      env: { ...process.env, JOINDAG_ENCLAVE_API: url },
    })
    onTestFinished(() => child.kill('SIGKILL'))
    let shown = ''
    child.stdout.on('data', (text) => {
      shown += text
    })
    return {
      child,
      say: (line) => child.stdin.write(`${line}\n`),
      sees: (pattern) => until(() => shown.match(pattern)),
    }
  }
  const host = join(owner)
  const [, id] = await host.sees(/in (\w{64})/)
  host.say(`/invite ${alice.publicKey}`)
  await until(() => store.log(id).rolesOf(alice.publicKey))
  const guest = join(alice, id)
  guest.say('hello')
  await Promise.all([host.sees(/"hello"/), guest.sees(/"hello"/)])
  host.say(`/kick ${alice.publicKey}`)
  await guest.sees(/! your right to read/)
  host.child.stdin.end()
  expect(await once(host.child, 'exit')).toEqual([0, null])
})
