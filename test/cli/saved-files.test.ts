// A saved proof, as people pass it on.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { loadProof } from '../../src/cli/proof-file.ts'
import { checkCertified } from '../../src/client/certified-proof.ts'
import { scratchDir } from '../support/scratch.ts'

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8')
const SAVED = read('../release/v2/value.json')

function loaded(text) {
  const path = join(scratchDir(), 'proof.json')
  writeFileSync(path, text)
  return loadProof(path)
}

test('a proof that was pasted with its Markdown fence is the same proof', async () => {
  expect(await loaded(`\`\`\`json\r\n${SAVED}\`\`\`\r\n`)).toEqual(JSON.parse(SAVED))
})

test('an empty proof, or one with a stray comma, is refused with the cause', async () => {
  await expect(loaded('\n')).rejects.toThrow(/is empty/)
  await expect(loaded(SAVED.replace(/\n}/, ',}'))).rejects.toThrow(/is not JSON \(.*position \d+/)
})

test('an epoch in quotes is not mistaken for another epoch', () => {
  const { network, valid } = JSON.parse(read('../../vectors/wire/certificates.json'))
  const proof = { ...JSON.parse(SAVED), epoch: '2', certificates: valid[0].notes }
  const notaries = { keys: network.notaries, from: network.notariesFrom }
  expect(() => checkCertified(proof, { name: network.name, notaries })).toThrow(/must be a number/)
})
