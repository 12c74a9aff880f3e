// Any 64 hex digits make a valid key, and a missing key file is how a new node starts. So the chain's store keeps a
// fingerprint of each key in use, by which a lost or damaged file can be told from a new one.

import { existsSync } from 'node:fs'
import { mkdir, readFile, rename } from 'node:fs/promises'
import { join } from 'node:path'
import { type Bytes, fromHex, toHex, utf8 } from '../../core/bytes.ts'
import { H } from '../../core/hash.ts'
import { Refusal } from '../../core/refusal.ts'
import { createSecret, ensureSecret, readSecret } from '../../files/secret-file.ts'
import { type Database, keyIn } from '../../store/database.ts'
import { jsonLayout } from '../../store/records.ts'
import type { Logger } from '../log.ts'
import { KEY_FILES } from './stores.ts'

const KEY = keyIn('m', 'keys')
const FINGERPRINTS = jsonLayout<Record<string, string>>("the keys' fingerprints")
/** A node can go on under a new one of these. A log cannot, since others know it by its key. */
const REPLACEABLE = ['node.key', 'peer.key', 'api-token']

const fingerprintOf = (hex: string): string => toHex(H('joindag/key-file', utf8(hex))).slice(0, 32)

/** The key with that fingerprint, if it differs from this text in one character at most. */
function keyNear(text: string, fingerprint: string): string | undefined {
  const start = text.slice(0, 64).toLowerCase()
  const near = [...start].flatMap((_, i) =>
    [...'0123456789abcdef'].map((digit) => start.slice(0, i) + digit + start.slice(i + 1)),
  )
  return near.find((hex) => fingerprintOf(hex) === fingerprint)
}

/** `mended` is the right key, if it can be worked out. */
type Flaw = { kind: 'missing' | 'altered' | 'unreadable'; mended?: string }

export class KeyRing {
  readonly #db: Database
  readonly #dataDir: string

  constructor(db: Database, dataDir: string) {
    this.#db = db
    this.#dataDir = dataDir
  }

  get #known(): Record<string, string> {
    // A backup may come from anyone, so its record does not get to say which files a repair may move.
    const stored = Object.entries(this.#db.read(FINGERPRINTS, KEY) ?? {})
    return Object.fromEntries(
      stored.filter(([name]) => REPLACEABLE.includes(name) || KEY_FILES.includes(name)),
    )
  }

  #save(change: (known: Record<string, string>) => object): Promise<void> {
    return this.#db.write((batch) => batch.put(KEY, FINGERPRINTS.encode({ ...change(this.#known) })))
  }

  /** A file that holds a wholly different key has no flaw: its operator has put it there. */
  async #flawOf(name: string): Promise<Flaw | null> {
    const [path, fingerprint] = [join(this.#dataDir, name), this.#known[name]]
    if (!existsSync(path)) return fingerprint && !REPLACEABLE.includes(name) ? { kind: 'missing' } : null
    const secret = await readSecret(path).catch((error) => {
      if (!['BAD_KEY_FILE', 'BAD_ENCODING', 'FILE_TOO_LARGE'].includes(error.code)) throw error
    })
    if (secret && (!fingerprint || fingerprintOf(toHex(secret)) === fingerprint)) return null
    const mended = fingerprint && keyNear(await readFile(path, 'latin1'), fingerprint)
    return mended ? { kind: 'altered', mended } : secret ? null : { kind: 'unreadable' }
  }

  async #refuseFlawed(name: string): Promise<void> {
    const flaw = await this.#flawOf(name)
    if (!flaw) return
    const path = join(this.#dataDir, name)
    const problem = {
      missing: 'is missing',
      altered: 'has one digit altered',
      unreadable: 'must hold 64 hex digits',
    }[flaw.kind]
    const cure = flaw.mended
      ? '"joindag db repair" mends it'
      : 'restore it, or run "joindag db repair" to go on with a new key'
    throw new Refusal('BAD_KEY_FILE', `${path} ${problem}; ${cure}`)
  }

  /** The secret in a file of the data directory. One is made if there is none. */
  async secret(name: string, log: Logger): Promise<Bytes> {
    await this.#refuseFlawed(name)
    const [path, before] = [join(this.#dataDir, name), this.#known[name]]
    const wasMissing = !existsSync(path)
    const secret = await ensureSecret(path)
    const fingerprint = fingerprintOf(toHex(secret))
    if (before && wasMissing)
      log.warn({ file: path }, 'a key file was missing, so the node has made a new key')
    if (fingerprint !== before) await this.#save((known) => ({ ...known, [name]: fingerprint }))
    return secret
  }

  async check(): Promise<void> {
    for (const name of Object.keys(this.#known)) await this.#refuseFlawed(name)
  }

  forgetAll(): Promise<void> {
    return this.#save(() => ({}))
  }

  /** Returns a sentence for each file that it has mended, or given up. */
  async repair(aside: string): Promise<string[]> {
    const done: string[] = []
    for (const name of new Set([...REPLACEABLE, ...Object.keys(this.#known)])) {
      const [flaw, path] = [await this.#flawOf(name), join(this.#dataDir, name)]
      if (!flaw) continue
      if (existsSync(path)) {
        await mkdir(aside, { recursive: true, mode: 0o700 })
        await rename(path, join(aside, name))
      }
      if (flaw.mended) createSecret(path, fromHex(flaw.mended))
      else await this.#save((known) => ({ ...known, [name]: undefined }))
      done.push(
        flaw.mended
          ? `Mended ${name}.`
          : `${name} is lost. Unless you restore it, the next start makes a new key.`,
      )
    }
    return done
  }
}
