import { readdirSync, readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { excessIn, jsonIn, MAX_NESTING, ONE_RECORD, USUAL_JSON } from '../../src/core/json.ts'
import { excessInYaml } from '../../src/runtime/yaml-bounds.ts'

const nested = (depth, open = '[', close = ']') => `${open.repeat(depth)}0${close.repeat(depth)}`
const depthOf = (value) =>
  value instanceof Object ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0

test('the depth that is measured is that of the parsed value, whatever its strings hold', () => {
  const tricky = fc.constantFrom(...'"\\[]{},:a')
  fc.assert(
    fc.property(fc.jsonValue({ stringUnit: tricky }), (value) => {
      const [text, depth] = [JSON.stringify([value]), 1 + depthOf(value)]
      expect(jsonIn(text, { ...USUAL_JSON, depth })).toEqual(JSON.parse(text))
      expect(excessIn(text, { ...USUAL_JSON, depth: depth - 1 })).toMatch(/nested/)
    }),
  )
})

test('a list may have as many values as the bound, and no more', () => {
  const list = (length) => JSON.stringify(Array(length).fill(0))
  expect(excessIn(list(ONE_RECORD.values), ONE_RECORD)).toBeNull()
  expect(excessIn(list(ONE_RECORD.values + 1), ONE_RECORD)).toBe('has more than 65536 values')
  expect(excessIn(`[${'[[[]]],'.repeat(200_000)}0]`)).toMatch(/524288 lists, objects and fields/)
})

test.each([
  ['flow lists', (depth) => nested(depth)],
  ['flow lists with items between', (depth) => nested(depth, '[a, ')],
  ['flow maps', (depth) => nested(depth, '{a: ', '}')],
  ['block lists', (depth) => nested(depth, '- ', '')],
  ['block maps', (depth) => Array.from({ length: depth }, (_, i) => `${' '.repeat(i)}a:\n`).join('')],
])('YAML has the same bound, in %s', (_, textOf) => {
  expect([MAX_NESTING, MAX_NESTING + 1].map(textOf).map(excessInYaml)).toEqual([
    null,
    'is nested more than 128 deep',
  ])
})

test('brackets in a YAML comment or string are no nesting', () => {
  expect(excessInYaml(`# ${'['.repeat(500)}\na: '${'['.repeat(500)}'`)).toBeNull()
})

test('only what joindag wrote itself is parsed some other way', () => {
  const source = new URL('../../src/', import.meta.url)
  const direct = readdirSync(source, { recursive: true }).filter(
    (name) =>
      /(?<!generated)\.ts$/.test(name) &&
      /JSON\.parse\(|\.json\(\)/.test(readFileSync(new URL(name, source), 'utf8')),
  )
  expect(direct.sort()).toEqual([
    'core/json.ts',
    'files/version.ts',
    'logs/attest/card-file.ts', // One key, of a text that has been parsed.
    'logs/enclave/store/records.ts',
    'node/log.ts',
    'store/records.ts',
  ])
})
