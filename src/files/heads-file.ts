import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { SavedHeads } from '../client/light/heads.ts'
import { decodeHeads, encodeHeads } from '../client/light/saved-heads.ts'
import { type Bytes, copy } from '../core/bytes.ts'
import { codeOf } from '../core/refusal.ts'
import { explainFileError } from './text-file.ts'

const pathIn = (dataDir: string): string => join(dataDir, 'heads')

export function saveHeads(dataDir: string, network: string, heads: SavedHeads): void {
  const draft = `${pathIn(dataDir)}.${process.pid}.tmp`
  try {
    mkdirSync(dataDir, { recursive: true })
    writeFileSync(draft, encodeHeads(network, heads), { flush: true })
    renameSync(draft, pathIn(dataDir))
  } catch (error) {
    throw explainFileError(error, `write ${pathIn(dataDir)}`)
  }
}

export function loadHeads(dataDir: string, network: string): SavedHeads | null {
  const path = pathIn(dataDir)
  let bytes: Bytes
  try {
    bytes = copy(readFileSync(path))
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return null
    throw explainFileError(error, `read ${path}`)
  }
  return decodeHeads(bytes, network, path)
}
