import { kernels } from '#kernel'
import { Refusal } from '../refusal.ts'
import type { HashBackend, SignatureBackend } from './backend.ts'
import { nobleHash, nobleSignatures } from './noble.ts'
import { opensslHash, opensslSignatures } from './openssl.ts'
import { sodiumSignatures } from './sodium.ts'

/** The back end in use for one job: the first that loads, unless a variable or `use` names another. */
export class Choice<Backend> {
  readonly #variable: string
  readonly #loaders: Record<string, () => Backend | null>
  #current: Backend | undefined

  constructor(variable: string, fastestFirst: Record<string, () => Backend | null>) {
    this.#variable = variable
    this.#loaders = fastestFirst
  }

  get current(): Backend {
    return this.#current ?? this.use(globalThis.process?.env[this.#variable])
  }

  available(): string[] {
    return Object.keys(this.#loaders).filter((name) => this.#loaders[name]!() !== null)
  }

  use(wanted?: string): Backend {
    for (const [name, load] of Object.entries(this.#loaders)) {
      const backend = !wanted || wanted === name ? load() : null
      if (!backend) continue
      this.#current = backend
      return backend
    }
    const choices = this.available().join(', ')
    throw new Refusal(
      'NO_BACKEND',
      `there is no "${wanted}" back end here; set ${this.#variable} to one of ${choices}`,
    )
  }
}

export const hashing: Choice<HashBackend> = new Choice('JOINDAG_HASH_BACKEND', {
  ...kernels(() => opensslHash() ?? nobleHash),
  openssl: opensslHash,
  noble: () => nobleHash,
})

export const signatures: Choice<SignatureBackend> = new Choice('JOINDAG_SIGNATURE_BACKEND', {
  sodium: sodiumSignatures,
  openssl: opensslSignatures,
  noble: () => nobleSignatures,
})
