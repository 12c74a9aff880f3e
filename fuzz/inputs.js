// What the targets share.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { attempt, Refusal } from '../dist/core/refusal.js'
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

/** As `each`, for parsers that are asynchronous. */
export async function eachAwaited(...parsers) {
  for (const parse of parsers) {
    try {
      await parse()
    } catch (error) {
      if (!(error instanceof Refusal)) throw error
    }
  }
}

export async function* inPieces(random, bytes) {
  for (let at = 0, length = 1 + random(2000); at < bytes.length; at += length)
    yield bytes.subarray(at, at + length)
}

export async function drain(items) {
  const all = []
  for await (const item of items) all.push(item)
  return all
}
