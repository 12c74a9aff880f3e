import { equal, toHex } from '../../../core/bytes.ts'
import { damaged } from '../../../core/refusal.ts'
import { rootHash } from '../../../core/sparse-tree/nodes.ts'
import { checkTree } from '../../../store/check.ts'
import type { Database } from '../../../store/database.ts'
import { commitHash } from '../rules/commit.ts'
import { checkEvent, idOf } from '../rules/event.ts'
import { createIdentity } from '../rules/identity.ts'
import { bundleLeaf, isHeadOf } from '../rules/log.ts'
import type { EnclaveLog } from './enclave-log.ts'
import { EnclaveStore } from './enclave-store.ts'

/** Hashes each event, each bundle and the state again, up to the signed head. */
function checkLog(log: EnclaveLog, latest: number): void {
  const { id, nextSeq, bundles, signed } = log.head
  for (let seq = 0; seq < nextSeq; seq++) {
    const event = log.event(seq)
    const isIndexed = log.seqOfId(event.id) === seq && log.seqOfCommit(event.hash) === seq
    if (!isIndexed || toHex(commitHash(event)) !== event.hash || idOf(event.seq_sig) !== event.id)
      throw damaged(`event ${seq} of enclave ${id} does not match its hash or its index`)
    if (seq >= nextSeq - latest) checkEvent(event)
  }
  for (let index = 0; index < bundles; index++) {
    const { firstSeq, endSeq, eventsRoot } = log.bundle(index)
    const root = log.bundleTree.rootWith(index, bundleLeaf(eventsRoot, rootHash(log.state(index))))
    if (
      !equal(log.eventsTree(firstSeq, endSeq).root, eventsRoot) ||
      !equal(root, log.bundleTree.root(index + 1))
    )
      throw damaged(`bundle ${index} of enclave ${id} does not match its hash`)
  }
  checkTree(log.state())
  if (!signed) return
  const { by, sth } = signed
  if (!isHeadOf(by, sth) || sth.r !== toHex(log.bundleTree.root(sth.ts)))
    throw damaged(`enclave ${id} does not match its signed head`)
}

export async function checkEnclaves(db: Database, latest: number): Promise<Record<string, number>> {
  const store = new EnclaveStore(db, createIdentity(), 1)
  const counts = { enclaves: 0, events: 0 }
  for await (const { id, nextSeq } of store.heads()) {
    checkLog(store.log(id), latest)
    counts.enclaves++
    counts.events += nextSeq
  }
  if (counts.enclaves !== store.totals.enclaves) throw damaged("an enclave's head is missing")
  return counts
}
