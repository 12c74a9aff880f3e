import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { fromHex } from '../../src/core/bytes.ts'

export const vectorPath = (name) => fileURLToPath(new URL(`../../vectors/join-dag/${name}`, import.meta.url))
export const vector = (name) => JSON.parse(readFileSync(vectorPath(name), 'utf8'))

export const epochBytes = (line) => ({
  checkpoint: fromHex(line.checkpoint),
  deltas: line.deltas.map((delta) => fromHex(delta)),
})

export const chainLines = readFileSync(vectorPath('chain.jsonl'), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line))
