// What the targets share.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { attempt } from '../dist/core/refusal.js'
import { mutateBytes, pick } from './mutate.js'

export const file = (path) => readFileSync(new URL(`../${path}`, import.meta.url))
export const json = (path) => JSON.parse(file(path))
export const frozen = (name) => `test/release/v1/${name}`
export const bytesFrom = (random, seeds, words) => mutateBytes(random, pick(random, seeds), seeds, words)
export const each = (...parsers) => parsers.map(attempt)

export function written(dir, name, bytes) {
  writeFileSync(join(dir, name), bytes)
  return join(dir, name)
}
