import { createPrivateKey, X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { createSecureContext } from 'node:tls'
import { messageOf, Refusal } from '../core/refusal.ts'
import { steadyMs } from '../runtime/steady-clock.ts'

const LOOK_MS = 1000

type Pair = Record<'cert' | 'key', Buffer>

/** A TLS certificate and its key, from two PEM files that something else renews. */
export class Certificate {
  readonly #paths: Record<keyof Pair, string>
  readonly #onWarning: (message: string) => void
  #pair: Pair
  #lookedMs = steadyMs()
  #problem = ''

  constructor(certPath: string, keyPath: string, onWarning: (message: string) => void) {
    this.#paths = { cert: certPath, key: keyPath }
    this.#onWarning = onWarning
    this.#pair = this.#read()
  }

  #read(held?: Pair): Pair {
    const { cert, key } = this.#paths
    try {
      const pair = { cert: readFileSync(cert), key: readFileSync(key) }
      if (held?.cert.equals(pair.cert) && held.key.equals(pair.key)) return held
      if (pair.cert.length === 0 || pair.key.length === 0) throw new Error('a file is empty')
      createSecureContext(pair)
      // OpenSSL compares the two only if they are of one kind, and so takes an RSA key for an ECDSA certificate.
      if (!new X509Certificate(pair.cert).checkPrivateKey(createPrivateKey(pair.key)))
        throw new Error("the key is not that certificate's")
      return pair
    } catch (cause) {
      const cure = 'give a PEM certificate chain as --tls-cert, and its key with no passphrase as --tls-key'
      throw new Refusal('BAD_CERTIFICATE', `cannot use ${cert} and ${key} (${messageOf(cause)}); ${cure}`, {
        cause,
      })
    }
  }

  /** The same object until the files hold another pair. While they are half written, the last good one serves. */
  current(): Pair {
    if (steadyMs() < this.#lookedMs + LOOK_MS) return this.#pair
    this.#lookedMs = steadyMs()
    try {
      this.#pair = this.#read(this.#pair)
      this.#problem = ''
    } catch (error) {
      if (messageOf(error) !== this.#problem) this.#onWarning(messageOf(error))
      this.#problem = messageOf(error)
    }
    return this.#pair
  }
}
