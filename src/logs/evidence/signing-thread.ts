// Signing is a quarter of a large ingest's work, and no later op needs an earlier one's signature. So another thread does it.
import { Worker } from 'node:worker_threads'
import type { Bytes } from '../../core/bytes.ts'
import { signatures } from '../../core/crypto/select.ts'

/** So many texts go to the thread in one message. */
const TEXTS_A_MESSAGE = 128

export class SigningThread {
  readonly #worker: Worker
  readonly #waiting: ((signatures: string[]) => void)[] = []
  readonly #failure: Promise<never>
  #texts: string[] = []
  #answers: Promise<string[]>[] = []

  constructor(seed: Bytes) {
    const workerData = { seed, backend: signatures.current.name }
    this.#worker = new Worker(new URL('./signing-worker.js', import.meta.url), { workerData, execArgv: [] })
    this.#worker.on('message', (signed: string[]) => this.#waiting.shift()!(signed))
    this.#failure = new Promise((_, reject) => this.#worker.on('error', reject))
    // It is thrown where signatures are next waited for.
    this.#failure.catch(() => undefined)
  }

  #send(): void {
    this.#answers.push(new Promise((resolve) => this.#waiting.push(resolve)))
    this.#worker.postMessage(this.#texts)
    this.#texts = []
  }

  add(text: string): void {
    if (this.#texts.push(text) === TEXTS_A_MESSAGE) this.#send()
  }

  /** The signature of each text that was added since the last call, in base64url and in order. */
  async take(): Promise<string[]> {
    this.#send()
    return (await Promise.race([Promise.all(this.#answers.splice(0)), this.#failure])).flat()
  }

  async close(): Promise<void> {
    await this.#worker.terminate()
  }
}
