// The WebSocket API, over any channel of text messages.
import { parseJson } from '../../../core/json.ts'
import '../../../runtime/polyfill.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { EncError, invalidCommit } from '../rules/errors.ts'
import { type Asker, type EnclaveApi, fieldOf, isCommit } from './api.ts'
import { Subscription } from './subscription.ts'

/** A client's commits in progress. Past this, its channel is not read. */
const MAX_IN_FLIGHT = 512
/** Characters sent that the client has not yet read. Past this, its requests and subscriptions are paused. */
const MAX_UNTAKEN = 2 ** 20

export interface Channel {
  caller: Asker
  /** `taken` is called once the message has left this process, or cannot. */
  send(text: string, taken: () => void): void
  setReading(isReading: boolean): void
  close(): void
  abort(): void
}

/** Every live subscription, by enclave. */
export class Subscribers {
  readonly #byEnclave = new Map<Hex, Set<Subscription>>()

  add(subscription: Subscription): () => void {
    const { enclave } = subscription.reader
    const set = this.#byEnclave.get(enclave) ?? new Set()
    this.#byEnclave.set(enclave, set.add(subscription))
    return () => set.delete(subscription) && set.size === 0 && this.#byEnclave.delete(enclave)
  }

  refresh(enclave: Hex): void {
    for (const subscription of this.#byEnclave.get(enclave) ?? []) subscription.refresh()
  }
}

export class Conversation {
  readonly #api: EnclaveApi
  readonly #subscribers: Subscribers
  readonly #channel: Channel
  readonly #subscriptions = new Map<string, Subscription>()
  /** Replies go out in the order of their requests, since an Error does not have to name one. */
  #replies = Promise.resolve()
  #inFlight = 0
  #untaken = 0
  #full: (PromiseWithResolvers<void> & { timer: NodeJS.Timeout }) | undefined
  #lastId = 0
  #isEnded = false

  constructor(api: EnclaveApi, subscribers: Subscribers, channel: Channel) {
    this.#api = api
    this.#subscribers = subscribers
    this.#channel = channel
  }

  send(message: object): void {
    if (this.#isEnded) return
    const text = JSON.stringify(message)
    this.#untaken += text.length
    this.#channel.send(text, () => {
      this.#untaken -= text.length
      this.#regulate()
    })
    this.#regulate()
  }

  async room(): Promise<void> {
    while (this.#full) await this.#full.promise
  }

  #regulate(): void {
    const isFull = this.#untaken > MAX_UNTAKEN && !this.#isEnded
    if (isFull) {
      this.#full ??= {
        ...Promise.withResolvers(),
        timer: setTimeout(() => this.#channel.abort(), this.#api.setup.settings.enclaveSlowReaderMs),
      }
    } else if (this.#full) {
      clearTimeout(this.#full.timer)
      this.#full.resolve()
      this.#full = undefined
    }
    this.#channel.setReading(!isFull && this.#inFlight < MAX_IN_FLIGHT)
  }

  /** `reply` runs once earlier requests have had theirs. */
  #inOrder(reply: () => unknown, hash?: unknown): void {
    this.#inFlight++
    this.#regulate()
    this.#replies = this.#replies.then(async () => {
      try {
        if (!this.#isEnded) await reply()
      } catch (error) {
        this.send({
          ...this.#api.explain(error).toJSON(),
          ...(typeof hash === 'string' && hash.length === 64 && { hash }),
        })
      }
      this.#inFlight--
      this.#regulate()
    })
  }

  receive(text: string): void {
    let message: unknown
    try {
      message = parseMessage(text)
      this.#api.admit(this.#channel.caller)
      const type = isCommit(message) ? null : fieldOf(message, 'type')
      if (type === 'Query') this.#inOrder(() => this.#subscribe(message))
      else if (type === 'Close') this.#inOrder(() => this.#unsubscribe(fieldOf(message, 'sub_id')))
      else {
        const receipt = this.#api.commit(message)
        receipt.catch(() => undefined) // It is awaited in its turn.
        this.#inOrder(async () => this.send(await receipt), fieldOf(message, 'hash'))
      }
    } catch (error) {
      this.#inOrder(() => Promise.reject(error), fieldOf(message, 'hash'))
    }
  }

  #subscribe(message: unknown): void {
    const { store, settings } = this.#api.setup
    if (this.#subscriptions.size >= settings.enclaveMaxSubscriptions)
      throw new EncError(
        'RATE_LIMITED',
        `a connection may have ${settings.enclaveMaxSubscriptions} subscriptions; close one first`,
      )
    const id = `sub-${this.#lastId + 1}`
    const subscription = new Subscription(id, store, this.#api.reader('Query', message), this)
    this.#lastId++
    this.#subscriptions.set(id, subscription)
    const remove = this.#subscribers.add(subscription)
    subscription
      .run()
      .catch((error) => {
        if (!this.#isEnded) this.#api.explain(error)
        this.#channel.abort()
      })
      .finally(() => {
        subscription.end()
        remove()
        this.#subscriptions.delete(id)
      })
  }

  #unsubscribe(id: unknown): void {
    const subscription = this.#subscriptions.get(id as string)
    if (!subscription) this.send({ type: 'Notice', message: 'no open subscription has that "sub_id"' })
    subscription?.end()
    if (this.#subscriptions.delete(id as string) && this.#subscriptions.size === 0) this.#channel.close()
  }

  /** Call when the channel has closed. */
  end(): void {
    this.#isEnded = true
    for (const subscription of this.#subscriptions.values()) subscription.end()
    this.#regulate()
  }
}

export function parseMessage(text: string): unknown {
  return parseJson(text, (problem, syntax) =>
    invalidCommit(syntax ? 'a message must be JSON' : `the message ${problem}`),
  )
}
