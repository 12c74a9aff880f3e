import { accessSync, constants, existsSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'

import { Refusal } from '../core/refusal.ts'
import { explainFileError, readText } from '../files/text-file.ts'
import { note } from './output.ts'

/** Room for a proof of the largest event that a node can be set to take, even with every character escaped. */
const MAX_LENGTH = 32 * 2 ** 20

export function checkWritable(path: string): void {
  try {
    accessSync(existsSync(path) ? path : dirname(resolve(path)), constants.W_OK)
  } catch (error) {
    throw explainFileError(error, `write ${path}`)
  }
}

export function saveProof(path: string, proof: { kind: string }): void {
  try {
    writeFileSync(path, `${JSON.stringify(proof, null, 2)}\n`)
  } catch (error) {
    throw explainFileError(error, `write ${path}`)
  }
  note(`Saved the ${proof.kind === 'receipt' ? 'receipt' : 'proof'} in ${path}`)
}

export async function loadJson(path: string, what: string): Promise<unknown> {
  const text = await readText(path, MAX_LENGTH)
  try {
    return JSON.parse(text.trim())
  } catch {
    throw new Refusal('BAD_PROOF_FILE', `${path} is not JSON; it should be ${what}`)
  }
}

export const loadProof = (path: string): Promise<unknown> => loadJson(path, 'what --proof or --receipt saved')
