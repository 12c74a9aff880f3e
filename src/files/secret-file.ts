import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeSync,
} from 'node:fs'
import { dirname } from 'node:path'
import { type Bytes, parseHex, randomBytes, toHex } from '../core/bytes.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { explainFileError, readText } from './text-file.ts'

const SECRET_BYTES = 32

function syncPath(path: string, flags: string, content?: string): void {
  const file = openSync(path, flags, 0o600)
  try {
    if (content !== undefined) writeSync(file, content)
    fsyncSync(file)
  } finally {
    closeSync(file)
  }
}

/** Makes the names in a folder durable. Windows has no way to, and no need. */
export function syncFolder(path: string): void {
  if (process.platform !== 'win32') syncPath(path, 'r')
}

/** Makes a key or token that only its owner can read, whole or not at all. False if the file exists already. */
export function createSecret(path: string, secret = randomBytes(SECRET_BYTES)): boolean {
  if (existsSync(path)) return false
  const draft = `${path}.${process.pid}.tmp`
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    syncPath(draft, 'w', `${toHex(secret)}\n`)
    try {
      linkSync(draft, path) // Unlike a rename, this never replaces a key that another process has just made.
    } finally {
      rmSync(draft)
    }
    syncFolder(dirname(path))
    return true
  } catch (error) {
    if (codeOf(error) === 'EEXIST' && existsSync(path)) return false
    throw explainFileError(error, `write ${path}`)
  }
}

/** Puts a new key in an old one's place, and returns it. */
export function replaceSecret(path: string): Bytes {
  const [next, secret] = [`${path}.next`, randomBytes(SECRET_BYTES)]
  rmSync(next, { force: true })
  createSecret(next, secret)
  renameSync(next, path)
  syncFolder(dirname(path))
  return secret
}

export async function readSecret(path: string): Promise<Bytes> {
  const secret = parseHex(await readText(path, 1024))
  if (secret?.length === SECRET_BYTES) return secret
  throw new Refusal(
    'BAD_KEY_FILE',
    `${path} must hold ${2 * SECRET_BYTES} hex digits; restore it, or make a key with "joindag key new"`,
  )
}

export function ensureSecret(path: string): Promise<Bytes> {
  createSecret(path)
  return readSecret(path)
}
