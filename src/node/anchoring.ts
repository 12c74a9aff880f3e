import { Anchorer, type AnchorOutbox } from '../anchoring/anchorer.ts'
import { encodeOp } from '../client/ops.ts'
import { receiptOf } from '../client/portable-proof.ts'
import { toHex } from '../core/bytes.ts'
import { prove } from '../core/sparse-tree/read.ts'
import { dataFiles } from '../files/data-dir.ts'
import { DEFAULT_MAX_WORK } from '../protocol/bidding.ts'
import { SURPLUS_CAP } from '../protocol/constants.ts'
import { encodeMultiproof } from '../protocol/multiproof.ts'
import { signalKey } from '../protocol/transition.ts'
import { newWrite } from '../protocol/write.ts'
import type { Peer } from './peer.ts'

function outboxOf({ engine, signer, write, setup: { store } }: Peer): AnchorOutbox {
  return {
    // Mined to the cap, or one lucky old pointer would outrank every later one.
    add: (id, ops) =>
      write(
        newWrite({
          id,
          createdMs: Date.now(),
          ops: ops.map((op) => encodeOp(op, signer.publicKey)),
          surplus: SURPLUS_CAP,
          maxWork: DEFAULT_MAX_WORK,
        }),
      ),
    fate(id) {
      const { status = 'dropped', landed } = engine.outbox.report(id, Date.now()) ?? {}
      if (!landed) return status === 'dropped' ? 'lost' : 'pending'
      const [entry, delta] = [store.entry(landed.epoch), store.findDelta(landed.deltaId)]
      if (!entry || !delta) return landed.epoch < store.oldest ? 'lost' : 'pending'
      const proof = prove(store.stateAt(entry.epoch), [signalKey(entry.epoch, landed.deltaId)])
      return receiptOf({ ...entry, proof: encodeMultiproof(proof) }, delta.bytes)
    },
    stands({ epoch, root }) {
      const entry = store.entry(epoch!)
      return entry ? toHex(entry.root) === root : epoch! < store.oldest
    },
  }
}

/** The anchorer that a node's logs share. */
export async function startAnchoring(peer: Peer): Promise<Anchorer> {
  const { settings, onFault } = peer.setup
  const anchorer = await Anchorer.open(dataFiles(settings.dataDir!).anchors, {
    outbox: outboxOf(peer),
    gapMs: settings.anchoringMs,
    onFault,
  })
  peer.subscribe(({ kind }) => {
    if (kind === 'advanced' || kind === 'write-dropped') anchorer.wake()
  })
  return anchorer
}
