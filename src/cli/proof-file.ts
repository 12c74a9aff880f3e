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

/** The part of a proof file that leads to a root of the network: a log's anchor receipt, or else the file itself. */
export function rootedPart(saved: unknown): { root?: unknown; certificates?: unknown } {
  const file: { kind?: unknown; anchor?: { receipt?: object } } = { ...(saved as object) }
  const isOwn = file.kind === 'value' || file.kind === 'receipt'
  return { ...((!isOwn && file.anchor?.receipt) || file) }
}

export function saveProof(path: string, proof: { kind: string }): void {
  try {
    writeFileSync(path, `${JSON.stringify(proof, null, 2)}\n`)
  } catch (error) {
    throw explainFileError(error, `write ${path}`)
  }
  note(`Saved the ${proof.kind === 'receipt' ? 'receipt' : 'proof'} in ${path}`)
  const { root, certificates } = rootedPart(proof)
  if (root && !certificates) note('It has no certificate, so checking it takes an --anchor that you trust')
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
