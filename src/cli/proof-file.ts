import { accessSync, constants, existsSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { ONE_RECORD, parseJson } from '../core/json.ts'
import { Refusal } from '../core/refusal.ts'
import { explainFileError, readText } from '../files/text-file.ts'
import { withoutFence } from '../runtime/unfenced.ts'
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

export function saveText(path: string, text: string, what: string): void {
  try {
    writeFileSync(path, text)
  } catch (error) {
    throw explainFileError(error, `write ${path}`)
  }
  note(`Saved the ${what} in ${path}`)
}

export function saveProof(path: string, proof: { kind: string }): void {
  saveText(path, `${JSON.stringify(proof, null, 2)}\n`, proof.kind === 'receipt' ? 'receipt' : 'proof')
  const { root, certificates } = rootedPart(proof)
  if (root && !certificates) note('It has no certificate, so checking it takes an --anchor that you trust')
}

function parseFile(text: string, path: string, what: string): unknown {
  const refuse = (problem: string, syntax?: string): Refusal =>
    new Refusal(
      'BAD_PROOF_FILE',
      `${path} ${problem}${syntax ? ` (${syntax.replace(/\s+/g, ' ')})` : ''}; it should be ${what}`,
    )
  const json = withoutFence(text).trim()
  if (!json) throw refuse('is empty')
  return parseJson(json, refuse, ONE_RECORD)
}

export const loadJson = async (path: string, what: string): Promise<unknown> =>
  parseFile(await readText(path, MAX_LENGTH), path, what)

/** A saved proof's JSON, or the text of a tlog-proof. */
export async function loadProof(path: string): Promise<unknown> {
  const text = await readText(path, MAX_LENGTH)
  return isTlogProof(text) ? text : parseFile(text, path, 'what --proof or --receipt saved')
}

export const isTlogProof = (saved: unknown): saved is string =>
  typeof saved === 'string' && /^\s*(```\S*\s+)?c2sp\.org\/tlog-proof@/.test(saved)
