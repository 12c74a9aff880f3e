import { existsSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { fromHex } from '../../src/core/bytes.ts'

export const vectorPath = (name) => fileURLToPath(new URL(`../../vectors/join-dag/${name}`, import.meta.url))
export const vector = (name) => JSON.parse(readFileSync(vectorPath(name), 'utf8'))

export const encVector = (name) =>
  JSON.parse(readFileSync(new URL(`../../vectors/enc/${name}.json`, import.meta.url), 'utf8'))

/** Other people's vectors are not in this repository. Tests that need them are skipped where the folder is absent. */
export const PUBLIC_VECTORS =
  process.env.JOINDAG_PUBLIC_VECTORS ??
  fileURLToPath(new URL('../../../shared/vectors/public', import.meta.url))
export const hasPublicVectors = existsSync(PUBLIC_VECTORS)
export const publicVector = (name) => readFileSync(`${PUBLIC_VECTORS}/${name}`, 'utf8')

export const epochBytes = (line) => ({
  checkpoint: fromHex(line.checkpoint),
  deltas: line.deltas.map((delta) => fromHex(delta)),
})

export const chainLines = readFileSync(vectorPath('chain.jsonl'), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line))
