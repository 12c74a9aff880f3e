// What passes its checksum and is still wrong. The fuzzer found each.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { textOf } from '../../src/core/bytes.ts'
import { PIN } from '../../src/pinning/pin-records.ts'
import { crc32c } from '../../src/store/level/checksum.ts'
import { masked } from '../../src/store/level/fields.ts'
import { versionsLeft } from '../../src/store/level/salvage.ts'
import { versionsInBlock } from '../../src/store/level/table.ts'
import { codeOf } from '../support/chain.ts'
import { scratchDir } from '../support/scratch.ts'

function checksumOf(bytes) {
  const sum = Buffer.alloc(4)
  sum.writeInt32LE(masked(crc32c(Buffer.from(bytes))))
  return sum
}

test.each([
  ['a literal past its end', [1, 4, 97, 97]],
  ['a copy past its end', [2, 0, 97, 1, 1]],
  ['a length of terabytes', [255, 255, 255, 255, 255, 127]],
])('a compressed block with %s is refused', (_, block) => {
  const table = Buffer.of(...block, 1, ...checksumOf([...block, 1]))
  expect(codeOf(() => [...versionsInBlock(table, { start: 0, end: block.length })])).toBe('MALFORMED')
})

test('salvaging leaves out a malformed batch, and keeps those around it', () => {
  const put = (letter) => [1, 1, letter.charCodeAt(0), 0]
  function framed(writes) {
    const batch = [...Buffer.alloc(12), ...writes]
    return [...checksumOf([1, ...batch]), batch.length, 0, 1, ...batch]
  }
  const dir = scratchDir()
  writeFileSync(
    join(dir, '000003.log'),
    Buffer.from([put('a'), [...put('b'), 1, 9], put('c')].flatMap(framed)),
  )
  expect([...versionsLeft(dir)].flat().map(({ key }) => textOf(key))).toEqual(['a', 'c'])
})

test('a pin whose CID is malformed is damage', () => {
  expect(() => PIN.decode(Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0, 0))).toThrow(/damaged.*its CID is malformed/)
})
