import { Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { Turns } from '../../../runtime/turns.ts'
import { parseAs, parseJsonAs } from '../rules/errors.ts'
import type { Identity } from '../rules/identity.ts'
import { checkBatch, PUSH, PUSH_BATCH, type PushBatch } from '../rules/push.ts'
import { decrypt, pushKey } from '../rules/session.ts'
import type { Enclave } from './enclave.ts'

export interface ReceiverOptions {
  identity: Identity
  /** The key of the node that pushes, and the endpoint as it was granted. */
  sequencer: Hex
  url: string
  /** Any enclave on that node, opened as `identity`. Missed batches are pulled through it. */
  via: Enclave
  /** The last `push_seq` that was handled, as `onBatch` stored it. */
  after?: number
  /** Gets each batch once, in order. If it throws, the batch comes again. */
  onBatch(batch: PushBatch): unknown
  /** The node no longer holds these batches. Without this, that is an error. */
  onLost?(first: number, last: number): unknown
}

/** The logic of a webhook, for any HTTP server: it decrypts, verifies, drops repeats, and fills gaps by Pull. */
export class PushReceiver {
  readonly #options: ReceiverOptions
  readonly #key: Uint8Array
  #last: number
  readonly #turns = new Turns()

  constructor(options: ReceiverOptions) {
    this.#options = options
    this.#key = pushKey(options.identity, options.sequencer)
    this.#last = options.after ?? 0
  }

  /** Takes a request's body, as text or parsed. Answer 200 when it settles, and an error status if it throws. */
  receive(body: unknown): Promise<void> {
    return this.#turns.take(async () => {
      const { sequencer, url } = this.#options
      const push =
        typeof body === 'string'
          ? parseJsonAs('INVALID_QUERY', 'the push', PUSH, body)
          : parseAs('INVALID_QUERY', 'the push', PUSH, body)
      if (push.from !== sequencer || push.url !== url)
        throw new Refusal('WRONG_PUSH', 'the push is from another node, or for another endpoint')
      const batch = parseJsonAs('INVALID_QUERY', 'the batch', PUSH_BATCH, decrypt(this.#key, push.content))
      checkBatch(batch, sequencer)
      await this.#pullBefore(batch.push_seq)
      await this.#handle(batch)
    })
  }

  /** Pulls whatever the node has queued since the last batch. Call it on starting. */
  catchUp(): Promise<void> {
    return this.#turns.take(() => this.#pullBefore(Number.MAX_SAFE_INTEGER))
  }

  async #pullBefore(end: number): Promise<void> {
    const { via, url } = this.#options
    for (let from = -1; this.#last + 1 < end && this.#last > from; ) {
      from = this.#last
      for (const batch of await via.pull(url, { start_after: from, end_before: end }))
        await this.#handle(batch)
    }
  }

  async #handle(batch: PushBatch): Promise<void> {
    const { onBatch, onLost } = this.#options
    const [first, last] = [this.#last + 1, batch.push_seq - 1]
    if (batch.push_seq < first) return
    if (first <= last) {
      if (!onLost)
        throw new Refusal(
          'PUSH_LOST',
          `the node no longer holds batches ${first} to ${last}; query its enclaves, and go on after ${last}`,
        )
      await onLost(first, last)
      this.#last = last
    }
    await onBatch(batch)
    this.#last = batch.push_seq
  }
}
