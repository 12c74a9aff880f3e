// What `joindag db` does with a mesh. A node loads this list too, so the mesh's own code is imported only when needed.

import { existsSync } from 'node:fs'
import { cp } from 'node:fs/promises'
import { basename, join } from 'node:path'
import { toHex } from '../../core/bytes.ts'
import { signatures } from '../../core/crypto/select.ts'
import { attempt, codeOf, damaged, messageOf, Refusal } from '../../core/refusal.ts'
import type { Kept } from '../../service/stores.ts'
import { putAll } from '../../store/backup.ts'
import type { Database } from '../../store/database.ts'
import { hasStore } from '../../store/level/open.ts'
import type { Device } from './device.ts'
import { readToken } from './rules/capability.ts'
import type { NodeId } from './rules/ids.ts'
import { isA, type Op, readOp } from './rules/op.ts'
import { hashOf, ITEM_TABLE, ITEMS_FORMAT } from './store/blobs.ts'
import { OP_LOG_FORMAT, OP_TABLE, OpLog } from './store/op-log.ts'

const LOG = 'evidence/log'
const blobsIn = (dataDir: string): string => join(dataDir, 'evidence', 'blobs')

async function nodeIn(dataDir: string): Promise<NodeId> {
  const { deviceSeed } = await import('./device.ts')
  return toHex(signatures.current.signer(await deviceSeed(dataDir)).publicKey) as NodeId
}

/** Takes each op that is left into a new log, as a sync would. One that rests on a lost op comes again with it. */
async function rebuild(remains: Database, fresh: Database, dataDir: string): Promise<void> {
  const log = await OpLog.on(fresh, await nodeIn(dataDir))
  const ops: Op[] = []
  const admitAll = (): Promise<unknown> =>
    log.write((edit) => {
      for (const op of ops.splice(0)) {
        if (!edit.state.user && isA(op, 'delegate') && !op.authority)
          edit.join(readToken(op.payload.token).iss)
        attempt(() => edit.admit(op))
      }
    })
  for await (const [, bytes] of remains.entries(OP_TABLE)) {
    const op = attempt(() => readOp(bytes))
    if (!(op instanceof Refusal) && ops.push(op) === 1024) await admitAll()
  }
  await admitAll()
}

const hasItsHash = ([key, bytes]: [Buffer, Buffer]): boolean => key.toString('hex', 1) === hashOf(bytes)

async function* soundItemsIn(db: Database): AsyncGenerator<[Buffer, Buffer]> {
  for await (const entry of db.entries(ITEM_TABLE)) if (hasItsHash(entry)) yield entry
}

/** Does `work` on the mesh, if the directory has one. Opening it rebuilds projections that are damaged. */
async function withDevice(dataDir: string, work: (device: Device) => Promise<void>): Promise<void> {
  if (!hasStore(join(dataDir, LOG))) return
  const device = await (await import('./device.ts')).Device.open(dataDir, { upgrades: false })
  await work(device).finally(() => device.close())
}

async function problemIn(device: Device): Promise<string | undefined> {
  if (!device.log.state.user) return undefined
  return (await import('./verify.ts')).verify(device).then(
    ({ problems }) => problems[0],
    (error) => (codeOf(error) === 'STORE_DAMAGED' ? messageOf(error.cause) : Promise.reject(error)),
  )
}

export const MESH: Kept = {
  keyFiles: ['evidence/device.key', 'evidence/user.key'],
  stores: {
    [LOG]: {
      format: OP_LOG_FORMAT,
      async check(db) {
        const log = await OpLog.on(db, '' as NodeId)
        let ops = 0
        for await (const { op } of log.ops()) ops += Number(!!log.label(op.op_id))
        if (ops !== log.state.count)
          throw damaged(`${db.path} has ${ops} whole ops where ${log.state.count} are due`)
        return { ops }
      },
      rebuild,
      onRestored: async (db, { isRepair }, dataDir) =>
        (await OpLog.on(db, await nodeIn(dataDir))).noteRestored(isRepair),
    },
    'evidence/items': {
      format: ITEMS_FORMAT,
      async check(db) {
        let items = 0
        for await (const entry of db.entries(ITEM_TABLE)) {
          if (!hasItsHash(entry)) throw damaged(`an item in ${db.path} does not have its hash`)
          items++
        }
        return { items }
      },
      rebuild: (remains, fresh) => putAll(fresh, soundItemsIn(remains)),
    },
  },
  files: {
    check: (dataDir) =>
      withDevice(dataDir, async (device) => {
        const problem = await problemIn(device)
        if (problem) throw new Refusal('MESH_DAMAGED', `${problem}; "joindag db repair" mends damaged files`)
        await (await import('./verify.ts')).checkUserKey(device)
      }),
    async copy(dataDir, target) {
      const filter = (path: string): boolean => basename(path) !== 'drafts'
      if (existsSync(blobsIn(dataDir)))
        await cp(blobsIn(dataDir), blobsIn(target), { recursive: true, dereference: true, filter })
    },
    repair: (dataDir, aside) =>
      withDevice(dataDir, async (device) => {
        const { blobs, projection } = device
        if (await problemIn(device)) await projection.rebuild()
        await blobs.setAsideUnsound(blobsIn(aside))
      }),
  },
}
