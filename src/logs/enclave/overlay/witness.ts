// Every peer's part in the overlay topic: it relays heads, and compares each with those that it has seen.

import * as z from 'zod'
import { type Bytes, textOf, utf8 } from '../../../core/bytes.ts'
import { jsonIn } from '../../../core/json.ts'
import { RateLimit } from '../../../runtime/rate-limit.ts'
import { RecentMap } from '../../../runtime/recent-map.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import { TokenBucket } from '../../../runtime/token-bucket.ts'
import {
  ENVELOPE,
  type Envelope,
  EQUIVOCATION,
  type Equivocation,
  isSealed,
  provesEquivocation,
} from '../rules/envelope.ts'

const HEADS_A_MESSAGE = 32
const MAX_MESSAGE_BYTES = 20_000
const REMEMBERED = { logs: 8192, headsOfEach: 3, proofs: 1024 }
/** Heads cost no work to make, so the time spent checking them is limited: 100 ms a second, and 50 for any one peer. */
const TOTAL_WORK = { burst: 2000, perSecond: 100 }
const PEER_WORK = { burst: 1000, perSecond: 50, maxCallers: 1024 }

const MESSAGE = z.union([
  z.object({ heads: z.array(ENVELOPE).min(1).max(HEADS_A_MESSAGE) }),
  z.object({ equivocation: EQUIVOCATION }),
])

type Verdict = 'accept' | 'ignore' | 'reject'

interface WitnessListener {
  onHead?(envelope: Envelope): void
  onEquivocation?(proof: Equivocation): void
}

const nameOf = ({ enclave, sequencer }: Envelope): string => enclave + sequencer

export class Witness {
  readonly listeners = new Set<WitnessListener>()
  readonly #publish: (message: Bytes) => void
  readonly #heads = new RecentMap<string, Envelope[]>(REMEMBERED.logs)
  readonly #proofs = new RecentMap<string, Equivocation>(REMEMBERED.proofs)
  readonly #total = new TokenBucket(TOTAL_WORK)
  readonly #limit = new RateLimit(PEER_WORK)

  constructor(publish: (message: Bytes) => void) {
    this.#publish = publish
  }

  /** The newest first. */
  get equivocations(): Equivocation[] {
    return [...this.#proofs.values()].reverse()
  }

  against(enclave: Hex, sequencer: Hex): Equivocation | undefined {
    return this.#proofs.get(enclave + sequencer)
  }

  #note(envelope: Envelope): void {
    const seen = this.#heads.get(nameOf(envelope)) ?? []
    if (seen.some(({ sig }) => sig === envelope.sig)) return
    this.hear(envelope)
    this.#heads.set(nameOf(envelope), [envelope, ...seen].slice(0, REMEMBERED.headsOfEach))
    for (const listener of this.listeners) listener.onHead?.(envelope)
  }

  /** Compares a head with those seen, and does not relay it. The caller has checked its signature. */
  hear(envelope: Envelope): void {
    const { ts, r } = envelope.sth
    const rival = this.#heads.get(nameOf(envelope))?.find(({ sth }) => sth.ts === ts && sth.r !== r)
    if (rival) this.expose({ older: rival, newer: envelope, prefix: r, path: [r] })
  }

  /** Gossip drops bytes that it has seen, so a message has its time in it, and can be repeated for newcomers. */
  #send(message: z.output<typeof MESSAGE>): void {
    this.#publish(utf8(JSON.stringify({ ...message, at: Date.now() })))
  }

  /** Gossips heads whose signatures the caller has checked. */
  announce(envelopes: readonly Envelope[]): void {
    for (const envelope of envelopes) this.#note(envelope)
    for (let at = 0; at < envelopes.length; at += HEADS_A_MESSAGE)
      this.#send({ heads: envelopes.slice(at, at + HEADS_A_MESSAGE) })
  }

  /** Gossips this head again, or the proof of equivocation if there is one against its signer. */
  repeat(envelope: Envelope): void {
    const equivocation = this.#proofs.get(nameOf(envelope))
    if (equivocation) this.#send({ equivocation })
    else this.announce([envelope])
  }

  #keep(proof: Equivocation): boolean {
    if (!provesEquivocation(proof)) return false
    if (this.#proofs.has(nameOf(proof.older))) return true
    this.#proofs.set(nameOf(proof.older), proof)
    for (const listener of this.listeners) listener.onEquivocation?.(proof)
    return true
  }

  /** Keeps and gossips the proof, if it holds and is the first against that sequencer in that enclave. */
  expose(equivocation: Equivocation): void {
    if (!this.#proofs.has(nameOf(equivocation.older)) && this.#keep(equivocation))
      this.#send({ equivocation })
  }

  #take(bytes: Bytes): boolean {
    const message = MESSAGE.safeParse(jsonIn(textOf(bytes))).data
    if (!message) return false
    if ('equivocation' in message) return this.#keep(message.equivocation)
    if (!message.heads.every(isSealed)) return false
    for (const envelope of message.heads) this.#note(envelope)
    return true
  }

  judge(bytes: Bytes, peer: string): Verdict {
    if (bytes.length > MAX_MESSAGE_BYTES) return 'reject'
    const own = this.#limit.bucketOf(peer)
    if (!own.spend(0, steadyMs()) || !this.#total.spend(0, steadyMs())) return 'ignore'
    const startMs = performance.now()
    const verdict = this.#take(bytes) ? 'accept' : 'reject'
    // Relaying costs bandwidth, however quick the check.
    const cost = Math.max(performance.now() - startMs, 1, bytes.length / 4096)
    for (const bucket of [own, this.#total]) bucket.spend(cost, steadyMs())
    return verdict
  }
}
