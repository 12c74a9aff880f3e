// Follows another node's enclave: as a witness of its heads, and as a replica if this node's key may read it all.

import { toHex } from '../../../core/bytes.ts'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { Alarm } from '../../../runtime/alarm.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import { checkHead } from '../audit/audit.ts'
import type { Enclave } from '../client/enclave.ts'
import { EnclaveNode } from '../client/enclave-node.ts'
import { consistencyPath } from '../client/head-tracker.ts'
import { EnclaveLink, falseAnswer, linkTo } from '../client/link.ts'
import { follow } from '../client/subscribe.ts'
import type { Transport } from '../client/transport.ts'
import { wholeLog } from '../client/whole-log.ts'
import type { HostSetup } from '../host/setup.ts'
import type { Envelope } from '../rules/envelope.ts'
import { EncError } from '../rules/errors.ts'
import { extendsHead } from '../rules/log.ts'
import { checkNothingWithheld, replay } from '../store/replay.ts'
import type { Witness } from './witness.ts'

/** How many gossiped heads may wait for the source to reach their size. */
const MAX_AHEAD = 16
const MAX_POLLS_UNTOLD = 64
/** A node that may not read the log asks again, in case it has been given a role. */
const POLLS_BETWEEN_REFUSALS = 5

interface FollowerSetup extends HostSetup {
  id: Hex
  transport: Transport
  witness: Witness
  /** How often to look, when nothing says that there is news. */
  pollMs: number
  /** The enclave has caught up from the source after a restore. */
  onCaughtUp(): Promise<void>
}

type Source = { link: EnclaveLink; enclave: Enclave }

export class Follower {
  readonly #setup: FollowerSetup
  readonly #stopped = new AbortController()
  readonly #alarm: Alarm
  #source: Source | undefined
  /** The source's latest head, which extends all that it showed before. */
  #last: Envelope | undefined
  #heard: Envelope[] = []
  #watching: Promise<void> | undefined
  #lastProblem = ''
  #copyAtMs = 0
  #told = { sig: '', atMs: 0, gapMs: 0 }

  constructor(setup: FollowerSetup) {
    this.#setup = setup
    this.#alarm = new Alarm(() => this.#look(), setup.onFault)
    this.#alarm.set(0)
  }

  get sequencer(): Hex | undefined {
    return this.#last?.sequencer ?? this.#setup.store.find(this.#setup.id)?.head.sequencer
  }

  /** A head from gossip. */
  hear(envelope: Envelope): void {
    if (envelope.sequencer !== this.sequencer || envelope.sth.sig === this.#last?.sth.sig) return
    this.#heard = [...this.#heard, envelope].slice(-MAX_AHEAD)
    this.#told.gapMs = this.#setup.pollMs
    this.#alarm.set(0)
  }

  /** Compares a head with the source's log: now, or once that log is as long. */
  async compare(envelope: Envelope): Promise<void> {
    if (!this.#last || envelope.sth.ts > this.#last.sth.ts) return this.hear(envelope)
    await this.#agrees(envelope, this.#last).catch((error) => this.#report(error))
  }

  /** The root that this head's log had at `size`, and the consistency path from it. A replica computes both itself. */
  async #prefixOf({ sth }: Envelope, size: number): Promise<{ prefix: Hex; path: Hex[] }> {
    if (size === sth.ts) return { prefix: sth.r, path: [sth.r] }
    const log = this.#setup.store.find(this.#setup.id)
    if (log && log.head.bundles >= sth.ts && toHex(log.bundleTree.root(sth.ts)) === sth.r)
      return { prefix: toHex(log.bundleTree.root(size)), path: log.consistency(size, sth.ts) }
    const ask = (to: number): Promise<Hex[]> =>
      consistencyPath(this.#source!.link, size, to, this.#stopped.signal)
    return { prefix: (await ask(size))[0] ?? '', path: await ask(sth.ts) }
  }

  async #agrees(older: Envelope, newer: Envelope): Promise<boolean> {
    if (older.sth.ts === 0) return true
    const { prefix, path } = await this.#prefixOf(newer, older.sth.ts)
    if (!prefix || !extendsHead({ ts: older.sth.ts, r: prefix }, newer.sth, path))
      throw falseAnswer('the source cannot prove its own head')
    if (prefix !== older.sth.r) this.#setup.witness.expose({ older, newer, prefix, path })
    return prefix === older.sth.r
  }

  async #witness(enclave: Enclave): Promise<void> {
    const shown = await enclave.envelope({ signal: this.#stopped.signal }).catch((error) => {
      if (codeOf(error) !== 'NOT_ANCHORED') throw error
    })
    if (!shown) return
    this.#tell(shown)
    const last = this.#last?.sequencer === shown.sequencer ? this.#last : shown
    this.#last = last
    const [older, newer] = last.sth.ts <= shown.sth.ts ? [last, shown] : [shown, last]
    if (await this.#agrees(older, newer)) this.#last = newer
    // A head that is ahead of the source's waits. Whoever was shown it also hears ours, and can compare the two.
    const due = this.#heard.filter(({ sth }) => sth.ts <= this.#last!.sth.ts)
    for (const heard of due) await this.#agrees(heard, this.#last)
    this.#heard = this.#heard.filter((heard) => !due.includes(heard))
  }

  /** Gossips the source's head: soon after any news, and then less and less often, for the sake of new peers. */
  #tell(shown: Envelope): void {
    const { witness, pollMs } = this.#setup
    if (shown.sig !== this.#told.sig) this.#told = { sig: shown.sig, atMs: this.#told.atMs, gapMs: pollMs }
    const { atMs, gapMs } = this.#told
    if (shown.sth.ts === 0 || steadyMs() < atMs + gapMs) return
    this.#told = { sig: shown.sig, atMs: steadyMs(), gapMs: Math.min(2 * gapMs, MAX_POLLS_UNTOLD * pollMs) }
    witness.repeat(shown)
  }

  async #copy({ link, enclave }: Source): Promise<void> {
    const { store, id } = this.#setup
    const { signal } = this.#stopped
    const { nextSeq = 0, unexplained = 0 } = store.find(id)?.head ?? {}
    // After a restore, our last event is fetched again, to show that the source has at least as much as we do.
    const from = store.isHeld(id) ? (unexplained > 0 ? 0 : Math.max(0, nextSeq - 1)) : nextSeq
    let lastSeq = -1
    for await (const piece of wholeLog(enclave, from, signal)) {
      if ('events' in piece) lastSeq = piece.events.at(-1)!.seq
      if ('events' in piece) await replay(store, id, piece.events, true)
      else if (piece.head.sth.sig !== store.log(id).head.signed?.sth.sig)
        await checkHead(store, id, piece.head)
    }
    checkNothingWithheld(store.log(id))
    if (store.sequences(id)) {
      if (lastSeq < nextSeq - 1)
        throw new Refusal('REPLICA_BEHIND', 'it has fewer events than this node; name a fuller replica')
      return this.#setup.onCaughtUp()
    }
    if (store.isHeld(id)) await this.#setup.onCaughtUp()
    this.#watching ??= this.#watch(link).finally(() => {
      this.#watching = undefined
    })
  }

  /** The subscription only wakes the follower. Events always come through `#copy`, so one path checks them all. */
  async #watch(link: EnclaveLink): Promise<void> {
    const start_at = this.#setup.store.log(link.id).head.nextSeq
    try {
      for await (const _ of follow(link, { seq: { start_at } }, { signal: this.#stopped.signal }))
        this.#alarm.set(0)
    } catch {
      // The next look meets the same trouble, and reports it.
    }
  }

  #report(error: unknown): void {
    if (this.#stopped.signal.aborted) return
    // Bugs and failures of our own store are fatal. An EncError never is, since the source chooses its code.
    if (!(error instanceof EncError) && (!(error instanceof Refusal) || error.code.startsWith('STORE_')))
      throw error
    const { id, log, transport } = this.#setup
    const what =
      error.code === 'UNAUTHORIZED' ? 'witnessing an enclave, but not copying it' : 'cannot follow an enclave'
    if (error.code !== this.#lastProblem)
      log.warn({ enclave: id, source: transport.address, reason: error.message }, what)
    this.#lastProblem = error.code
  }

  async #look(): Promise<number> {
    const { store, id, transport, pollMs } = this.#setup
    if (store.sequences(id) && !store.isHeld(id)) {
      this.#stopped.abort()
      return Infinity
    }
    try {
      if (!this.#source) {
        const node = await linkTo(transport, undefined, this.#stopped.signal)
        const enclave = new EnclaveNode(node).open(id, store.signer)
        this.#source = { link: new EnclaveLink(node, id, store.signer), enclave }
      }
      await this.#witness(this.#source.enclave).catch((error) => this.#report(error))
      if (steadyMs() < this.#copyAtMs) return steadyMs() + pollMs
      await this.#copy(this.#source)
      const { sequencer, former } = store.log(id).head
      if (former === this.#source.link.node.key && sequencer !== store.signer.publicKey)
        throw new Refusal('ENCLAVE_MIGRATED', `it has moved to ${sequencer}; follow it there`)
      this.#lastProblem = ''
    } catch (error) {
      if (codeOf(error) === 'UNAUTHORIZED') this.#copyAtMs = steadyMs() + POLLS_BETWEEN_REFUSALS * pollMs
      this.#report(error)
    }
    return steadyMs() + pollMs
  }

  async stop(): Promise<void> {
    this.#stopped.abort()
    await this.#alarm.stop()
    await this.#watching
  }
}
