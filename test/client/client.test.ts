import { once } from 'node:events'
import { createServer } from 'node:http'
import { expect, onTestFinished, test } from 'vitest'
import { nameOf, showBytes } from '../../src/client/names.ts'
import { withOriginals } from '../../src/client/records.ts'
import { toHex, utf8 } from '../../src/core/bytes.ts'
import { H } from '../../src/core/hash.ts'
import { prove } from '../../src/core/sparse-tree/read.ts'
import { connect } from '../../src/exports/client.ts'
import { encodeMultiproof } from '../../src/protocol/multiproof.ts'
import { codeOf, logOp, op, TestChain } from '../support/chain.ts'

test('a name is 64 hex digits as they are, or the SHA-256 of any other text', () => {
  const abc = 'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad'
  for (const typed of ['abc', 'text:abc', abc, ` 0x${abc.toUpperCase()} `])
    expect(toHex(nameOf(typed))).toBe(abc)
  expect(nameOf('caf\u00e9')).toEqual(nameOf('cafe\u0301'))
  for (const typed of [abc.slice(1), '0xabcd']) expect(codeOf(() => nameOf(typed))).toBe('BAD_FIELD')
})

test('an item cannot steer a terminal', () => {
  expect(['plain', 'two\nlines', '\u202eevil', '\x1b[2J'].map((text) => showBytes(utf8(text)))).toEqual([
    '"plain"',
    '"two\\nlines"',
    '"\\u202eevil"',
    '0x1b5b324a',
  ])
})

test("a node's false answer is an error, never a value", async () => {
  const chain = TestChain.quiet()
  chain.write('true')
  const { key } = logOp('')
  const proofOf = (tree, proved) => toHex(encodeMultiproof(prove(tree, [proved])))
  const truth = {
    epoch: 12,
    root: toHex(chain.head.root),
    value: toHex(prove(chain.tree, [key]).values[0]),
    proof: proofOf(chain.tree, key),
  }
  let answer = truth
  const server = createServer((_, response) => response.end(JSON.stringify(answer))).listen(0, '127.0.0.1')
  onTestFinished(() => server.close().closeAllConnections())
  await once(server, 'listening')
  const read = (options) => connect(String(server.address().port)).get(key, options)
  expect(toHex((await read()).value)).toBe(truth.value)

  const lies = {
    FALSE_ANSWER: { epoch: 11 },
    PROOF_MISMATCH: { value: null, proof: proofOf(chain.trees[11], key) },
    WRONG_PROOF_KEYS: { value: null, proof: proofOf(chain.tree, logOp('', 'other').key) },
    ROOT_DIFFERS: { root: '00'.repeat(32), value: null, proof: proofOf(chain.trees[11], key) },
    NOT_A_NODE: { proof: 7 },
  }
  for (const [code, lie] of Object.entries(lies)) {
    answer = { ...truth, ...lie }
    await expect(read({ epoch: 12, root: chain.head.root })).rejects.toMatchObject({ code })
  }
})

test('an original is shown only if it matches the proved hash', async () => {
  const { key } = op('pos', { pos: '' })
  const records = [{ posHash: H('pos', utf8('here')) }]
  expect(await withOriginals(key, records, async () => utf8('here'))).toEqual([
    { ...records[0], pos: utf8('here') },
  ])
  expect(await withOriginals(key, records, async () => utf8('there'))).toEqual(records)
})
