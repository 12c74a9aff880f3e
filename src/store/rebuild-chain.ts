// What `db repair` and `db backup` do to the chain's store.

import { equal } from '../core/bytes.ts'
import { attempt, isStoreFault, Refusal } from '../core/refusal.ts'
import { rootHash, type Tree } from '../core/sparse-tree/nodes.ts'
import { hashLeaves } from '../core/sparse-tree/plan.ts'
import { entriesAfter } from '../core/sparse-tree/read.ts'
import type { Entry } from '../core/sparse-tree/scheme.ts'
import { BEFORE_ALL_KEYS, holdsAnchor } from '../protocol/chain-view.ts'
import { GENESIS, type OpenEpoch, openAfter } from '../protocol/epoch.ts'
import { type Certificate, readVote } from '../protocol/notaries/vote.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { STATE_TREE } from '../protocol/state-tree.ts'
import { verifyEpoch } from '../protocol/verify.ts'
import type { Write } from '../protocol/write.ts'
import { putAll } from './backup.ts'
import { CertificateStore } from './certificate-store.ts'
import { ChainStore, readExtent, SOLO } from './chain-store.ts'
import { checkTree } from './check.ts'
import { type Database, keyIn } from './database.ts'
import { EpochRecords } from './epoch-records.ts'
import { importChain } from './import-chain.ts'
import {
  loadNotary,
  loadPast,
  loadWrites,
  saveNotary,
  savePast,
  saveWrites,
  WRITE_TABLE,
} from './local-records.ts'
import type { Restored } from './restored.ts'

/** Records that nobody else has: the outbox, and the node's own notes. */
const OWN_KEYS = ['network', 'peers', 'keys'].map((name) => keyIn('m', name))

const LEAVES_PER_BATCH = 4096

/** The stored epochs from `first` on, for as long as they verify. */
function* epochsLeft(remains: Database, first: OpenEpoch): Generator<ProvedEpoch> {
  const records = new EpochRecords(remains, unlessBroken(() => readExtent(remains).oldest) ?? 0)
  for (let open = first; ; ) {
    const bytes = records.bytes(open.epoch)
    const proved = bytes && attempt(() => verifyEpoch(open, bytes))
    if (!proved || proved instanceof Refusal) return
    yield proved
    open = openAfter(proved)
  }
}

/** Null if `read` meets damage, or a record that does not verify. */
function unlessBroken<T>(read: () => T): T | null {
  try {
    return read()
  } catch (error) {
    if (error instanceof Refusal) return null
    throw error
  }
}

/** A pruned chain has no genesis to replay from, and a solo node has no peer to supply what follows a gap. */
function needsLateBase(remains: Database): boolean {
  const old = unlessBroken(() => new ChainStore(remains))
  if (!old?.head) return false
  if (old.oldest > 0) return true
  if (remains.get(keyIn('m', 'network'))?.toString() !== SOLO) return false
  let last = -1
  for (const { epoch } of epochsLeft(remains, GENESIS)) last = epoch
  return last < old.head.epoch
}

/**
 * A chain that cannot be replayed from genesis may still have its state. This finds the earliest epoch from which all
 * verify up to the head, if the tree after it is whole.
 */
function lateBase(remains: Database): { base: ProvedEpoch; state: Tree } | null {
  const old = unlessBroken(() => new ChainStore(remains))
  let base: ProvedEpoch | null = null
  for (let epoch = old?.head?.epoch ?? -1; old && epoch > old.oldest; epoch--) {
    const proved = unlessBroken(() => verifyEpoch(openAfter(old.entry(epoch - 1)!), old.epochBytes(epoch)!))
    if (!proved) break
    base = proved
  }
  return unlessBroken(() => {
    const state = base && old!.stateAt(base.epoch)
    return base && state && checkTree(state) && equal(rootHash(state), base.root) ? { base, state } : null
  })
}

async function startAt(store: ChainStore, base: ProvedEpoch, state: Tree): Promise<void> {
  const entries: Entry[] = []
  const flush = (): Promise<void> => store.addToSnapshot(base.root, hashLeaves(STATE_TREE, entries.splice(0)))
  for (const entry of entriesAfter(state, BEFORE_ALL_KEYS))
    if (entries.push(entry) === LEAVES_PER_BATCH) await flush()
  await flush()
  await store.finishSnapshot(base, Date.now())
}

/** Each certificate needs the handovers before it. So if one of those may be lost, all are left for peers to supply. */
async function copyCertificates(remains: Database, store: ChainStore): Promise<void> {
  let notes: string[]
  try {
    const { handovers, notes: latest } = new CertificateStore(remains, store)
    notes = [...handovers, ...latest]
  } catch (error) {
    if (!isStoreFault(error)) throw error
    return
  }
  const certificates = [...new Set(notes)].map((note) => readVote(note) as Certificate)
  const fits = ({ decision: { anchor } }: Certificate): boolean =>
    !store.entry(anchor.epoch) || holdsAnchor(store, anchor)
  if (certificates.every(fits)) await store.certificates.add(certificates)
}

/** Builds the state anew from the checkpoints that are left. Peers supply the rest of the chain. */
export async function rebuildChain(remains: Database, fresh: Database): Promise<void> {
  await putAll(fresh, remains.entries(WRITE_TABLE))
  await fresh.write((batch) => {
    for (const key of OWN_KEYS) {
      const value = remains.get(key)
      if (value) batch.put(key, value)
    }
  })
  const [votes, past] = [unlessBroken(() => loadNotary(remains)), unlessBroken(() => loadPast(remains))]
  if (votes) await saveNotary(fresh, votes)
  if (past) await savePast(fresh, past)
  const store = new ChainStore(fresh)
  const late = needsLateBase(remains) ? lateBase(remains) : null
  if (late) await startAt(store, late.base, late.state)
  await importChain(store, epochsLeft(remains, openAfter(store.head)))
  await copyCertificates(remains, store)
}

/** The original may have gone on to vote, and to mine its writes again. So neither record is the whole story. */
export async function markChainRestored(db: Database, mark: Restored): Promise<void> {
  await saveNotary(db, { ...loadNotary(db), isUnsure: true })
  const writes = await loadWrites(db)
  const unsureFrom = (write: Write): number => write.unsureFrom ?? write.attempts[0]?.epoch ?? mark.epoch ?? 0
  await saveWrites(
    db,
    writes.map((write) => ({ ...write, unsureFrom: unsureFrom(write) })),
  )
}
