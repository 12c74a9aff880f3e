// Takes in a log that its Owner is moving here (§9). It comes in pieces, and can go on after a break.

import { readdirSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import * as z from 'zod'
import { Pace } from '../../../runtime/pace.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { steadyMs } from '../../../runtime/steady-clock.ts'
import { Turns } from '../../../runtime/turns.ts'
import { removeStore } from '../../../store/level/open.ts'
import { type Commit, readCommit } from '../rules/commit.ts'
import { EncError, invalidLog, unauthorized } from '../rules/errors.ts'
import { type Event, readEvent } from '../rules/event.ts'
import { MAX_LIMIT } from '../rules/filter.ts'
import type { Arrival } from '../rules/migration.ts'
import { EnclaveStore } from '../store/enclave-store.ts'
import { checkNothingWithheld, replay, storedPieces } from '../store/replay.ts'
import { checkMayCreate } from './sequencer.ts'
import { asked, type Reader } from './sessions.ts'
import type { HostSetup } from './setup.ts'

/** How many unfinished uploads are kept. When there is no room, one that has been idle for IDLE_MS is dropped. */
const MAX_STAGED = 4
const IDLE_MS = 60_000
const MAX_WAITING = 16

const UPLOAD = z.object({
  events: z.array(z.unknown(), 'must be a list').max(MAX_LIMIT, `must be at most ${MAX_LIMIT}`).default([]),
  /** The log is whole. `migrate` is there for a forced takeover. */
  finish: z.boolean().default(false),
  migrate: z.unknown().optional(),
})

/**
 * A stranger's upload stays in a store of its own until it has proved to be the Owner's move to this node.
 * So it can neither be read nor take the enclave's id.
 */
export class Arrivals {
  readonly #setup: HostSetup
  /** By enclave and uploader, the least recently used first. */
  readonly #staged = new Map<string, { store?: EnclaveStore; usedMs: number }>()
  readonly #turns = new Turns()
  #waiting = 0

  constructor(setup: HostSetup) {
    this.#setup = setup
    try {
      for (const name of readdirSync(setup.stagingDir).filter((each) => !each.includes('.')))
        this.#staged.set(name, { usedMs: 0 })
    } catch {
      // There is no folder before the first upload, and an upload reports one that it cannot use.
    }
  }

  receive(reader: Reader): Promise<Arrival> {
    if (this.#waiting >= MAX_WAITING) throw new EncError('RATE_LIMITED', 'too many uploads are waiting')
    this.#waiting++
    return this.#turns.take(() => this.#receive(reader)).finally(() => this.#waiting--)
  }

  async #discard(name: string): Promise<void> {
    await this.#staged.get(name)?.store?.close()
    this.#staged.delete(name)
    await removeStore(join(this.#setup.stagingDir, name))
  }

  async #stage(name: string): Promise<EnclaveStore> {
    const { stagingDir, store: main } = this.#setup
    const [oldest] = this.#staged
    if (!this.#staged.has(name) && this.#staged.size >= MAX_STAGED) {
      if (oldest![1].usedMs > steadyMs() - IDLE_MS)
        throw new EncError(
          'RATE_LIMITED',
          `${MAX_STAGED} enclaves are moving here now; try again in a minute`,
        )
      await this.#discard(oldest![0])
    }
    await mkdir(stagingDir, { recursive: true })
    const store =
      this.#staged.get(name)?.store ?? (await EnclaveStore.openCopy(join(stagingDir, name), main.signer))
    this.#staged.delete(name)
    this.#staged.set(name, { store, usedMs: steadyMs() })
    return store
  }

  async #receive(reader: Reader): Promise<Arrival> {
    const { enclave: id, identity } = reader
    const { store: main, settings } = this.#setup
    const upload = asked(reader, UPLOAD)
    if (main.restored)
      throw new EncError('UNAVAILABLE', 'this node has been restored, and takes no enclave yet')
    const held = main.find(id)
    const isOwner = held?.isOwner(identity)
    if (held && main.sequences(id)) {
      if (isOwner) return { next_seq: held.head.nextSeq, done: true }
      throw unauthorized('only the Owner may move an enclave')
    }
    if (!held) checkMayCreate(settings, identity, main.totals.enclaves)
    // A replica has most of the log already, and knows its Owner.
    const name = `${id}-${identity}`
    const store = isOwner ? main : await this.#stage(name)

    const events: Event[] = []
    const pace = new Pace()
    for (const given of upload.events) {
      if (pace.isDue) await pace.rest()
      events.push(readEvent(given))
    }
    if (events.length > 0) await replay(store, id, events, true)
    if (upload.finish) {
      await finishMove(store, id, identity, upload.migrate === undefined ? null : readCommit(upload.migrate))
      if (store !== main) await this.#adopt(store, id, name)
    }
    const head = (upload.finish ? main : store).find(id)?.head
    return { next_seq: head?.nextSeq ?? 0, done: main.sequences(id) }
  }

  async #adopt(staged: EnclaveStore, id: Hex, name: string): Promise<void> {
    const main = this.#setup.store
    const [log, held] = [staged.log(id), main.find(id)]
    const from = held?.head.nextSeq ?? 0
    const isPrefix =
      !held || (from < log.head.nextSeq && held.record(from - 1).id === log.record(from - 1).id)
    if (isPrefix) for (const events of storedPieces(staged, id, from)) await replay(main, id, events, true)
    await this.#discard(name)
    if (!isPrefix)
      throw invalidLog('this node holds later or other events of that enclave; move it from here')
  }

  async stop(): Promise<void> {
    await this.#turns.idle()
    for (const { store } of this.#staged.values()) await store?.close()
  }
}

async function finishMove(
  store: EnclaveStore,
  id: Hex,
  uploader: Hex,
  migrate: Commit | null,
): Promise<void> {
  const log = store.find(id)
  if (!log) throw invalidLog('no event has been uploaded')
  if (!log.isOwner(uploader)) throw unauthorized('only the Owner may move an enclave')
  checkNothingWithheld(log)
  if (store.sequences(id)) return
  if (!migrate) throw invalidLog('the log does not end with a Migrate to this node')
  await store.write((edit) => edit.log(id).takeOver(migrate))
}
