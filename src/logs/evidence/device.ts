// One device's key, log, bytes and projections, and the only two ways in which they change.

import { existsSync } from 'node:fs'
import { mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { type Bytes, toHex } from '../../core/bytes.ts'
import type { Signer } from '../../core/crypto/backend.ts'
import { signatures } from '../../core/crypto/select.ts'
import { signText } from '../../core/jws.ts'
import { codeOf, Refusal } from '../../core/refusal.ts'
import { createSecret, readSecret } from '../../files/secret-file.ts'
import { explainFileError } from '../../files/text-file.ts'
import { shapedAs } from '../../runtime/shapes.ts'
import { sleep } from '../../runtime/sleep.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { Turns } from '../../runtime/turns.ts'
import { Database } from '../../store/database.ts'
import { hasStore, removeStore } from '../../store/level/open.ts'
import { readClock } from './clock.ts'
import type { Grant } from './rules/authority.ts'
import { type NodeId, type OpId, tick } from './rules/ids.ts'
import { checkEdges, completeOp, draftOp, type Op } from './rules/op.ts'
import { PAYLOAD, type PayloadInput } from './rules/payloads.ts'
import type { SigningThread } from './signing-thread.ts'
import { Blobs } from './store/blobs.ts'
import { Inbox, type Received } from './store/inbox.ts'
import { type LogEdit, OP_LOG_FORMAT, OpLog } from './store/op-log.ts'
import { Projection } from './store/projection.ts'

/** Another command, or a sync, may have the log open for a moment. */
const LOCK_WAIT_MS = 10_000

type Files = Record<'dir' | 'key' | 'userKey' | 'log', string>

function meshFiles(dataDir: string): Files {
  const dir = join(dataDir, 'evidence')
  const at = (name: string): string => join(dir, name)
  return { dir, key: at('device.key'), userKey: at('user.key'), log: at('log') }
}

export async function deviceSeed(dataDir: string, { create = false } = {}): Promise<Bytes> {
  const { dir, key, log } = meshFiles(dataDir)
  if (create) {
    await mkdir(dir, { recursive: true, mode: 0o700 }).catch((error) => {
      throw explainFileError(error, `make ${dir}`)
    })
    if (!hasStore(log)) createSecret(key)
  }
  if (!existsSync(dir))
    throw new Refusal(
      'NO_MESH',
      `${dataDir} has no evidence mesh; run "joindag evidence init", or check --data-dir`,
    )
  return readSecret(key)
}

async function openWhenFree(path: string): Promise<Database> {
  for (const lastMs = steadyMs() + LOCK_WAIT_MS; ; await sleep(50)) {
    try {
      return await Database.open(path, OP_LOG_FORMAT)
    } catch (error) {
      if (codeOf(error) !== 'STORE_LOCKED' || steadyMs() > lastMs) throw error
    }
  }
}

/** Signs an op and adds it to the batch. A device's own announcement gives the op that it cites as `announcing`. */
export type Author = (payload: PayloadInput, supports?: readonly OpId[], announcing?: OpId | null) => Op

export class Device {
  readonly files: Files
  readonly seed: Bytes
  readonly signer: Signer
  readonly node: NodeId
  readonly inbox = new Inbox()
  readonly now: () => number
  log!: OpLog
  blobs!: Blobs
  projection!: Projection
  /** One change at a time. */
  readonly turns = new Turns()
  #scratch: string | undefined

  private constructor(files: Files, seed: Bytes, now: () => number) {
    this.files = files
    this.seed = seed
    this.signer = signatures.current.signer(seed)
    this.node = toHex(this.signer.publicKey) as NodeId
    this.now = now
  }

  static async open(
    dataDir: string,
    { create = false, now = Date.now, upgrades = true } = {},
  ): Promise<Device> {
    const files = meshFiles(dataDir)
    const device = new Device(files, await deviceSeed(dataDir, { create }), now)
    const db = await openWhenFree(files.log)
    try {
      if (upgrades) await db.upgrade()
      device.log = await OpLog.on(db, device.node)
      const { grants } = device.log.authority
      if (grants.length > 0 && !device.log.state.last[device.node] && !device.log.state.restored)
        throw new Refusal(
          'BAD_KEY_FILE',
          `${files.key} is not the key that this log was kept under; restore it`,
        )
      device.blobs = await Blobs.open(files.dir)
      // A mesh of version 1 keeps its own projections until it is upgraded, so that the first release still opens it.
      if (!db.hasChecksums) device.#scratch = join(files.dir, 'checking')
      const path = device.#scratch ?? join(files.dir, 'projections')
      device.projection = await Projection.open(path, device.log, device.blobs)
    } catch (error) {
      await device.blobs?.close()
      await db.close()
      throw error
    }
    return device
  }

  /** The user's DID. */
  get user(): string {
    if (this.log.state.user) return this.log.state.user
    throw new Refusal(
      'NOT_PAIRED',
      `this device is in no mesh yet; on one that is, run "joindag evidence pair ${this.node}"`,
    )
  }

  grant(authority = this.log.authority): Grant {
    const grant = authority.inForce(this.node)
    if (grant?.isAnnouncement) return grant
    throw new Refusal('REVOKED', `this device has no capability in the mesh of ${this.user}; pair it again`)
  }

  /** Adds ops in one atomic batch, and applies them. If `fill` throws, nothing is added. With a `thread`, they are signed only once `fill` is done. */
  write<T>(fill: (author: Author, edit: LogEdit) => T | Promise<T>, thread?: SigningThread): Promise<T> {
    return this.turns.take(async () => {
      let result: T
      const added = await this.log.write(async (edit) => {
        let own: OpId | undefined
        const { nowMs, reading } = readClock(edit.state.reading)
        edit.state.reading = reading
        const author: Author = (given, supports = [], announcing) => {
          if (announcing === undefined) own ??= this.grant(edit.authority).op.op_id
          const authority = announcing === undefined ? own! : announcing
          const payload = shapedAs('BAD_FIELD', `the ${given.type}`, PAYLOAD, given)
          const timestamp = tick(edit.state.clock, this.now === Date.now ? nowMs : this.now(), this.node)
          const unknown = supports.find((id) => !edit.find(id))
          if (unknown) throw new Refusal('UNKNOWN_ID', `there is no op ${unknown}`)
          const fields = { timestamp, authority, supports: [...supports], payload }
          const [op, toSign] = draftOp(fields)
          if (!thread) completeOp(op, signText(this.signer, toSign))
          edit.admit(checkEdges(op))
          thread?.add(toSign)
          return op
        }
        result = await fill(author, edit)
        for (const [at, signature] of (await thread?.take())?.entries() ?? [])
          edit.store(completeOp(edit.added[at]!, signature))
      })
      await this.projection.apply(added)
      return result!
    })
  }

  /** Takes ops that other devices wrote, in any order and any number of times. */
  receive(offered: readonly Bytes[]): Promise<Received> {
    return this.write((_, edit) => this.inbox.deliver(edit, offered, this.now()))
  }

  async close(): Promise<void> {
    await this.turns.idle()
    await this.projection.close()
    if (this.#scratch) await removeStore(this.#scratch)
    await this.blobs.close()
    await this.log.close()
  }
}
