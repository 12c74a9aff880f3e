import { join } from 'node:path'
import { Anchors } from '../../client/api-schemas.ts'
import { encodeOp } from '../../client/ops.ts'
import { carriedForward, receiptOf } from '../../client/portable-proof.ts'
import { fromHex, toHex } from '../../core/bytes.ts'
import { prove } from '../../core/sparse-tree/read.ts'
import { route } from '../../http/route.ts'
import { DEFAULT_MAX_WORK } from '../../protocol/bidding.ts'
import { SURPLUS_CAP } from '../../protocol/constants.ts'
import { decodeDelta } from '../../protocol/delta.ts'
import { encodeMultiproof } from '../../protocol/multiproof.ts'
import { epochOf } from '../../protocol/notaries/succession.ts'
import { noteOf } from '../../protocol/notaries/vote.ts'
import { signalKey } from '../../protocol/transition.ts'
import { newWrite } from '../../protocol/write.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { Service, ServiceHost } from '../../service/service.ts'
import type { SettingsOf } from '../../service/setting.ts'
import { Anchorer, type AnchorOutbox } from './anchorer.ts'
import { ANCHOR_FORMAT } from './records.ts'
import type { ANCHORING_SETTINGS } from './settings.ts'
import { checkAnchors, rebuildAnchors } from './upkeep.ts'

type Own = SettingsOf<typeof ANCHORING_SETTINGS>

const SHOWN = 32

function outboxOf({ engine, signer, write, store }: ServiceHost<Own>): AnchorOutbox {
  return {
    // Always mine to the cap. Otherwise an old pointer with lucky work would outrank every later one.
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
      const { status = 'dropped', landed } = engine.outbox.report(id, steadyMs()) ?? {}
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
    certify(receipt) {
      const { certificates } = engine
      const certificate = certificates.covering(receipt.epoch!, store.certificates)
      if (!certificate || receipt.kind !== 'receipt')
        return certificates.finality(steadyMs()) === 'live' ? null : receipt
      const notes = certificates.succession!.pathTo(certificate).map(noteOf)
      if (epochOf(certificate) === receipt.epoch) return { ...receipt, certificates: notes }
      const { epoch, id } = decodeDelta(fromHex(receipt.delta))
      const proof = prove(store.stateAt(epochOf(certificate)), [signalKey(epoch, id)])
      return carriedForward(receipt, notes, encodeMultiproof(proof))
    },
  }
}

/** Writes the heads of a node's logs into the chain. Its store is opened by the first log that needs it. */
export const ANCHORING: Service<Own, { open(): Promise<Anchorer> }> = {
  stores: { anchors: { format: ANCHOR_FORMAT, check: checkAnchors, rebuild: rebuildAnchors } },
  async start(host) {
    let anchorer: Anchorer | undefined
    host.onStop(() => anchorer?.close())
    host.subscribe(({ kind }) => {
      if (kind === 'advanced' || kind === 'write-dropped') anchorer?.wake()
    })
    const recent = route({
      method: 'GET',
      path: '/v1/anchors',
      summary: `Up to ${SHOWN} heads that this node has lately anchored, newest first`,
      answer: Anchors,
      handle: () => anchorer?.recent(SHOWN) ?? [],
    })
    return {
      routes: [recent],
      gauges: {
        anchor_rounds_waiting: ['Rounds of heads not yet in the chain', () => anchorer?.waiting ?? 0],
      },
      begin: () => anchorer?.start(),
      async open() {
        const setup = { outbox: outboxOf(host), gapMs: host.settings.anchoringMs, onFault: host.onFault }
        anchorer ??= await Anchorer.open(join(host.dataDir, 'anchors'), setup)
        await host.keep(anchorer.db)
        return anchorer
      },
    }
  },
}
