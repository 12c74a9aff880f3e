import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { fromHex } from '../../src/core/bytes.ts'
import { checkProof } from '../../src/exports/verify.ts'
import { codeOf, TestChain } from '../support/chain.ts'
import { networkAt, testNode } from '../support/nodes.ts'
import { joindag, json } from '../support/processes.ts'
import { scratchDir } from '../support/scratch.ts'

test('a saved value and a receipt check offline, and not once any digit of them is changed', async () => {
  const node = await testNode(networkAt(12, 300), { chain: TestChain.quiet(), builder: true })
  const options = { cwd: scratchDir(), env: { JOINDAG_API: node.api } }
  const { epoch, root, deltaId } = await json(
    ['put', 'log', 's', 't', 'kept', '--receipt', 'receipt.json'],
    options,
  )
  await json(['get', 'log', 's', 't', '--epoch', epoch, '--proof', 'value.json'], options)
  const { anchor } = await json(['anchor', '--epoch', epoch], options)
  await node.stop()

  const [receipt, value] = ['receipt.json', 'value.json'].map((file) =>
    readFileSync(join(options.cwd, file), 'utf8'),
  )
  writeFileSync(
    join(options.cwd, 'value.json'),
    Buffer.from(`\uFEFF${value.replaceAll('\n', '\r\n')}`, 'utf16le'),
  )
  const check = (...args) => joindag(['proof', 'check', ...args], options)
  expect(await json(['proof', 'check', 'receipt.json', '--anchor', anchor], options)).toMatchObject({
    valid: true,
    includedIn: epoch,
    deltaId,
  })
  expect((await check('value.json', '--root', root)).stdout).toMatch(/item +"kept"[\s\S]*Valid against root/)
  expect(await check('value.json', '--root', '11'.repeat(32))).toMatchObject({ code: 1, stdout: '' })
  expect(await check('value.json')).toMatchObject({ code: 2, stdout: '' })

  for (const file of [receipt, value].map((text) => JSON.parse(text))) {
    for (const field of ['root', 'proof', 'key', 'value', 'delta'].filter((name) => name in file)) {
      for (let at = 0; at < file[field].length; at += 2) {
        const changed = [...file[field]].with(at, file[field][at] === '0' ? '1' : '0').join('')
        expect(
          codeOf(() => checkProof({ ...file, [field]: changed }, fromHex(root))),
          `${field} at ${at}`,
        ).not.toBe('none')
      }
    }
    expect(codeOf(() => checkProof({ ...file, version: 2 }, fromHex(root)))).toBe('PROOF_TOO_NEW')
  }
})
