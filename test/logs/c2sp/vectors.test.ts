import { readFileSync, writeFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { concat, fromHex, textOf, toHex, utf8 } from '../../../src/core/bytes.ts'
import { signatures } from '../../../src/core/crypto/select.ts'
import { sha256 } from '../../../src/core/hash.ts'
import { LogTree, RFC_6962 } from '../../../src/core/log-tree.ts'
import { formatLine, parseNote } from '../../../src/core/note.ts'
import { followLog } from '../../../src/logs/c2sp/client/follow.ts'
import { copyLog, filesIn } from '../../../src/logs/c2sp/folder.ts'
import { readCheckpoint, signedBy } from '../../../src/logs/c2sp/rules/checkpoint.ts'
import { formatKey, parseKey } from '../../../src/logs/c2sp/rules/keys.ts'
import { checkPolicy, parsePolicy } from '../../../src/logs/c2sp/rules/policy.ts'
import { formatProof } from '../../../src/logs/c2sp/rules/proofs.ts'
import { decodeBundle, hashEntry } from '../../../src/logs/c2sp/rules/tiles.ts'
import { joindag, json } from '../../support/processes.ts'
import { scratchDir } from '../../support/scratch.ts'
import { submit, witnessNode } from '../../support/tiles.ts'
import { hasPublicVectors, PUBLIC_VECTORS, publicVector } from '../../support/vectors.ts'

const vector = (name) => JSON.parse(publicVector(`c2sp/${name}.json`))
const TESSERA = `${PUBLIC_VECTORS}/c2sp/tessera-log`

function sigsumKey(hex) {
  const publicKey = fromHex(hex)
  return { name: `sigsum.org/v1/tree/${toHex(sha256(publicKey))}`, type: 1, publicKey }
}

describe.skipIf(!hasPublicVectors)("other people's vectors", () => {
  test("the signed note's own example verifies, and not once it is changed", () => {
    const { vkey, note } = vector('signed-note/signed-note')
    const key = parseKey('log', vkey)
    expect(formatKey(key)).toBe(vkey)
    expect(`This is an example message.\n\n${signedBy(parseNote(note), key).line}`).toBe(note)
    expect(() => signedBy(parseNote(note.replace('example message', 'other')), key)).toThrow(
      /invalid signature/,
    )
  })

  test("Sigsum's cosignature meets a policy, and not with another time", () => {
    const given = vector('sigsum/cosignature')
    const log = sigsumKey(given.log_public_key)
    const witness = { name: 'witness.example', type: 4, publicKey: fromHex(given.witness_public_key) }
    const policy = parsePolicy(`log ${formatKey(log)}\nwitness w ${formatKey(witness)}\nquorum w\n`)
    function cosignedAt(seconds) {
      const stamp = concat(fromHex(seconds.toString(16).padStart(16, '0')), fromHex(given.cosignature))
      const lines = formatLine(log, fromHex(given.log_signature)) + formatLine(witness, stamp)
      return checkPolicy(readCheckpoint(`${given.checkpoint_text}\n${lines}`), policy)
    }
    expect(cosignedAt(given.timestamp)).toMatchObject([{ seconds: given.timestamp }])
    expect(() => cosignedAt(given.timestamp + 1)).toThrow(/invalid signature/)
  })

  test("a node witnesses Go's checksum database, whose origin is not its key's name", async () => {
    const { vkey, note } = vector('sigsum/sumdb-checkpoint')
    const witness = await witnessNode([`${vkey}=go.sum database tree`])
    const { status, text } = await submit(witness, `old 0\n\n${note}`)
    const key = parseKey('witness', witness.vkey)
    const { seconds } = signedBy(readCheckpoint(note + text), key)
    const message = utf8(`cosignature/v1\ntime ${seconds}\n${note.split('\n\n')[0]}\n`)
    const signature = Buffer.from(text.split(' ')[2], 'base64').subarray(12)
    expect([status, signatures.current.verify([{ ...key, message, signature }])]).toEqual([200, [true]])
  })

  test('a witness answers as litewitness does, but for the 404 that the standard now gives an unknown log', async () => {
    const { log_public_key, exchanges } = vector('litewitness/add-checkpoint')
    const witness = await witnessNode([formatKey(sigsumKey(log_public_key))], {
      witnessName: 'example.com/witness',
    })
    for (const { request, status, expect: expected } of exchanges) {
      const answer = await submit(witness, request)
      const [, rule, words] = /^body (contains|==) (.*)$/.exec(expected)
      expect(answer.status).toBe(words.includes('unknown log') ? 404 : status)
      if (rule === '==') expect([answer.text, answer.type]).toEqual([JSON.parse(words), 'text/x.tlog.size'])
      else expect(answer.text).toContain(JSON.parse(words))
    }
  })

  test("Tessera's log verifies at each size, extends each before, and is copied to the same bytes", async () => {
    const [policy, folder] = [parsePolicy(publicVector('c2sp/tessera-log/log.vkey')), scratchDir()]
    const seen = []
    for (let size = 0; size <= 15; size++) {
      const files = (path, most) => filesIn(TESSERA)(path === 'checkpoint' ? `${path}.${size}` : path, most)
      for (const before of seen) await followLog(files, policy, before)
      const { checkpoint } = await copyLog(files, folder, policy)
      expect([checkpoint.size, readFileSync(`${folder}/checkpoint`)]).toEqual([
        size,
        await files('checkpoint', 999),
      ])
      for (const path of size > 0 ? [`tile/0/000.p/${size}`, `tile/entries/000.p/${size}`] : [])
        expect(readFileSync(`${folder}/${path}`)).toEqual(readFileSync(`${TESSERA}/${path}`))
      seen.push(checkpoint)
    }
  })

  test("`proof check` takes another log's tlog-proof, with its entry beside it", async () => {
    const cwd = scratchDir()
    const entries = decodeBundle(readFileSync(`${TESSERA}/tile/entries/000.p/15`), 15)
    const path = LogTree.of(RFC_6962, entries.map(hashEntry)).inclusionPath(6, 15)
    const checkpoint = readCheckpoint(textOf(readFileSync(`${TESSERA}/checkpoint`)))
    writeFileSync(`${cwd}/proof`, formatProof({ index: 6, path, checkpoint }))
    for (const i of [6, 7]) writeFileSync(`${cwd}/${i}`, entries[i])
    const check = ['proof', 'check', 'proof', '--policy', `${TESSERA}/log.vkey`]
    expect(await json([...check, '--entry', 6], { cwd })).toMatchObject({
      valid: true,
      index: 6,
      statement: null,
    })
    expect((await joindag([...check, '--entry', 7], { cwd })).stderr).toContain('BAD_PROOF')
    expect((await joindag(check, { cwd })).stderr).toContain('ENTRY_MISSING')
  })
})
