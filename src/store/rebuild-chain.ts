// What `db repair` and `db backup` do to the chain's store.

import { attempt, isStoreFault, Refusal } from '../core/refusal.ts'
import { holdsAnchor } from '../protocol/chain-view.ts'
import { GENESIS, openAfter } from '../protocol/epoch.ts'
import { type Certificate, readVote } from '../protocol/notaries/vote.ts'
import type { ProvedEpoch } from '../protocol/proved-epoch.ts'
import { verifyEpoch } from '../protocol/verify.ts'
import type { Write } from '../protocol/write.ts'
import { putAll } from './backup.ts'
import { CertificateStore } from './certificate-store.ts'
import { ChainStore, readEpochBytes } from './chain-store.ts'
import { type Database, keyIn } from './database.ts'
import { importChain } from './import-chain.ts'
import { loadNotary, loadWrites, saveNotary, saveWrites, WRITE_TABLE } from './local-records.ts'
import type { Restored } from './restored.ts'

/** Records that nobody else has: the outbox, and the node's own notes. */
const OWN_KEYS = ['network', 'peers', 'notary', 'keys'].map((name) => keyIn('m', name))

/** The stored epochs from genesis on, for as long as they verify. */
function* epochsLeft(remains: Database): Generator<ProvedEpoch> {
  for (let open = GENESIS; ; ) {
    const bytes = readEpochBytes(remains, open.epoch)
    const proved = bytes && attempt(() => verifyEpoch(open, bytes))
    if (!proved || proved instanceof Refusal) return
    yield proved
    open = openAfter(proved)
  }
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
  const store = new ChainStore(fresh)
  await importChain(store, epochsLeft(remains))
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
