import { setMaxListeners } from 'node:events'
import { messageOf } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { sleep } from '../../../runtime/sleep.ts'
import { encrypt, pushKey } from '../rules/session.ts'
import { KEY, TABLE } from '../store/keys.ts'
import { QUEUE, type Queue } from '../store/push-queues.ts'
import { readBatches } from './pull.ts'
import type { HostSetup } from './setup.ts'
import { postJson, type Resolver } from './webhook.ts'

/** The waits between a batch's eleven tries (E12). */
export const RETRY_MS = Array.from({ length: 10 }, (_, i) => Math.min(1000 * 2 ** i, 300_000))
export const MAX_POSTS = 32

export interface PushOptions {
  resolve?: Resolver
  retryMs?: number[]
}

/** Sends each queue's batches in order. One that keeps failing is left for Pull, and the next has its turn. */
export class Pusher {
  readonly #setup: HostSetup
  readonly #options: PushOptions
  readonly #stopped = new AbortController()
  readonly #draining = new Map<Hex, Promise<void>>()
  readonly #turns: (() => void)[] = []
  #posting = 0

  constructor(setup: HostSetup, options: PushOptions) {
    this.#setup = setup
    this.#options = options
    setMaxListeners(0, this.#stopped.signal)
  }

  async start(): Promise<void> {
    const { store } = this.#setup
    store.onChange(({ queues }) => {
      for (const name of queues) this.#wake(name)
    })
    for await (const [, stored] of store.db.entries(TABLE.queues)) this.#wake(QUEUE.decode(stored).name)
  }

  #pending(name: Hex): Queue | undefined {
    const queue = this.#stopped.signal.aborted ? undefined : this.#setup.store.db.read(QUEUE, KEY.queue(name))
    return queue && queue.sent < queue.last ? queue : undefined
  }

  #wake(name: Hex): void {
    const queue = this.#draining.has(name) ? undefined : this.#pending(name)
    if (!queue) return
    const next = (): void => {
      this.#draining.delete(name)
      this.#wake(name)
    }
    this.#draining.set(name, this.#deliver(queue).then(next, this.#setup.onFault))
  }

  async #deliver(queue: Queue): Promise<void> {
    const { signal } = this.#stopped
    const pushSeq = queue.sent + 1
    for (const waitMs of [...(this.#options.retryMs ?? RETRY_MS), null]) {
      const problem = await this.#inTurn(() => this.#post(queue, pushSeq))
      if (problem === null) break
      if (signal.aborted) return
      const fields = { url: queue.url, pushSeq, problem }
      if (waitMs === null) this.#setup.log.warn(fields, 'gave up on a push; it waits for Pull')
      else {
        this.#setup.log.debug(fields, 'a push failed')
        await sleep(waitMs, signal).catch(() => undefined) // Stopping ends the wait.
      }
    }
    await this.#setup.store.write((edit) => edit.queues.markSent(queue.name, pushSeq))
  }

  async #inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (++this.#posting > MAX_POSTS) await new Promise<void>((resolve) => this.#turns.push(resolve))
    try {
      return await work()
    } finally {
      this.#posting--
      this.#turns.shift()?.()
    }
  }

  /** What went wrong, or null. The batch is read for each try, so content erased meanwhile stays erased. */
  async #post({ name, identity, url }: Queue, pushSeq: number): Promise<string | null> {
    const { store, settings } = this.#setup
    const { signal } = this.#stopped
    if (signal.aborted) return 'the node is stopping'
    const [batch] = await readBatches(store, name, () => [pushSeq])
    if (!batch) return null
    const content = encrypt(pushKey(store.signer, identity), batch)
    const body = JSON.stringify({ type: 'Push', from: store.signer.publicKey, to: identity, url, content })
    const options = { allowPrivate: settings.enclavePrivateEndpoints, resolve: this.#options.resolve, signal }
    return postJson(url, body, options).then(() => null, messageOf)
  }

  async stop(): Promise<void> {
    this.#stopped.abort()
    await Promise.all(this.#draining.values())
  }
}
