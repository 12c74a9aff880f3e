import { lstatSync } from 'node:fs'
import { basename, join } from 'node:path'
import { Readable } from 'node:stream'
import { lastAnchored } from '../../logs/anchoring/upkeep.ts'
import { Alarm } from '../../runtime/alarm.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import { dumpOf, withWholeEpochs } from '../../store/backup.ts'
import { chainPath } from '../../store/chain-store.ts'
import { Database } from '../../store/database.ts'
import { patrol } from '../../store/level/inspect.ts'
import { hasStore, removeStore } from '../../store/level/open.ts'
import { RESTORED_RECORD } from '../../store/restored.ts'
import type { Logger } from '../log.ts'
import { checkThrough } from './check.ts'
import { markStore, NODE_STORES, withStore } from './stores.ts'

/** Disks rot while a node runs, and LevelDB would merge a bad block into a good table. So the tables are read through now and then. */
const PATROL_MS = { first: 10_000, gap: 86_400_000 }

/** Before an upgrade. Peers and clients verify older checkpoints for themselves, and they may be millions. */
const VERIFIED_EPOCHS = 64

/** The stores that a running node has open. */
export class OpenStores {
  readonly #dataDir: string
  readonly #log: Logger
  readonly #open = new Map<string, Database>()

  constructor(dataDir: string, log: Logger) {
    this.#dataDir = dataDir
    this.#log = log
  }

  /** A store of an earlier format is upgraded. It is checked first, so that no damage is ever given a good checksum. */
  async keep(db: Database): Promise<void> {
    const name = basename(db.path)
    this.#open.set(name, db)
    if (db.hasChecksums) return
    this.#log.info({ store: name }, 'upgrading a store; it is safe to stop meanwhile')
    await checkThrough(db, () => NODE_STORES[name]!.check(db, name === 'chain' ? VERIFIED_EPOCHS : Infinity))
    await db.upgrade()
  }

  /** Returns a function that stops it. */
  startPatrol(onFault: (error: unknown) => void): () => Promise<void> {
    const alarm = new Alarm(async (signal) => {
      for (const { path } of this.#open.values()) await patrol(path, signal)
      return steadyMs() + PATROL_MS.gap
    }, onFault)
    alarm.set(steadyMs() + PATROL_MS.first)
    return alarm.stop
  }

  /** Null if the directory has no such store. One whose service is off is opened for as long as the dump takes. */
  async dump(
    name: string,
    { isMarked, isWhole }: { isMarked: boolean; isWhole: boolean },
  ): Promise<Readable | null> {
    const [open, path] = [this.#open.get(name), join(this.#dataDir, name)]
    if (!open && !hasStore(path)) return null
    const db = open ?? (await Database.open(path, NODE_STORES[name]!.format))
    const records = name === 'chain' && isWhole ? withWholeEpochs(db) : db.entries()
    const dump = Readable.from(dumpOf(records, isMarked ? [RESTORED_RECORD] : []), { objectMode: false })
    return open ? dump : dump.once('close', () => db.close())
  }
}

/**
 * Removing the chain's whole folder is how an operator asks for a fresh sync, so that alone is no damage. The new store
 * is marked as restored: a notary has lost its votes with the old one.
 */
export async function forgetRemovedChain(dataDir: string, log: Logger): Promise<void> {
  const path = chainPath(dataDir)
  if (lstatSync(path, { throwIfNoEntry: false }) || !hasStore(path)) return
  log.warn({ store: path }, 'the chain has been removed, with its outbox; starting from an empty one')
  await removeStore(path)
  await withStore(dataDir, 'chain', (db) => markStore(db, 'chain', { epoch: null, isRepair: true }, dataDir))
}

/**
 * A store of the first format has no watermark, so one that has lost its last writes looks whole. Its anchors still
 * tell: a log that is shorter than a head which it has anchored is marked as restored.
 */
export async function markShortLogs(dataDir: string): Promise<void> {
  if (!hasStore(join(dataDir, 'anchors'))) return
  const anchored = await withStore(dataDir, 'anchors', lastAnchored)
  for (const name of new Set(anchored.map(({ kind }) => kind)))
    await withStore(dataDir, name, async (db) => {
      if (anchored.some(({ kind, log, size }) => kind === name && NODE_STORES[name]!.sizeOf!(db, log) < size))
        await markStore(db, name, { epoch: null, isRepair: true }, dataDir)
    })
}
