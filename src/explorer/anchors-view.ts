import { fromHex } from '../core/bytes.ts'
import { type AnchorReceipt, checkAnchor, type LogKind } from '../logs/anchoring/client/receipt.ts'
import { checkEquivocation } from '../logs/enclave/client/anchored-proof.ts'
import { type Child, download, failure, fill, h, quiet, shortHash, table } from './dom.ts'
import type { Tools, View } from './view.ts'

/** Checks an anchor receipt in the browser, against the root that the node gives for its epoch. */
export async function verifiedAnchor(
  { node }: Tools,
  kind: LogKind,
  head: Uint8Array,
  anchor: AnchorReceipt,
): Promise<Child> {
  try {
    const { epoch } = checkAnchor(anchor, kind, head, (await node.epoch(anchor.receipt.epoch!)).root)
    return h('a', { class: 'good', href: `#epochs/${epoch}` }, `✓ epoch ${epoch}`)
  } catch (error) {
    return failure('Not verified', error)
  }
}

function exposure(proof: unknown): Child {
  try {
    const { enclave, sequencer } = checkEquivocation(proof)
    const words = `Sequencer ${sequencer} signed two histories of enclave ${enclave}. `
    const link = download(proof, `equivocation-${enclave.slice(0, 8)}.json`, 'Save the proof')
    return h('p', { class: 'bad' }, words, link)
  } catch (error) {
    return failure('The node sent a false proof', error)
  }
}

export function anchorsView(tools: Tools): View {
  const [heads, liars] = [h('div', { class: 'scroll', tabindex: 0 }), h('div')]
  let shown = ''
  return {
    element: h(
      'div',
      { class: 'columns even' },
      h('section', { class: 'wide' }, h('h2', {}, 'Heads that this node has anchored'), heads),
      h('section', { class: 'wide' }, h('h2', {}, 'Sequencers caught showing two histories'), liars),
    ),
    async update() {
      const [anchors, proofs] = await Promise.all([tools.node.anchors(), tools.node.equivocations()])
      const version = JSON.stringify([anchors, proofs])
      if (version === shown) return
      shown = version
      const rows = anchors.map(async ({ kind, log, size, root, hash, anchor }) => [
        kind === 'enclaves' ? 'enclave' : kind,
        h('code', {}, log),
        size,
        shortHash(fromHex(root)),
        await verifiedAnchor(tools, kind as LogKind, fromHex(hash), anchor as AnchorReceipt),
      ])
      fill(
        heads,
        rows.length > 0
          ? table(['Kind', 'Log', 'Size', 'Root', 'Receipt, checked here'], await Promise.all(rows))
          : quiet('None yet. A node anchors the enclaves and the attestation log that it hosts.'),
      )
      fill(
        liars,
        ...(proofs.length > 0 ? proofs.map(exposure) : [quiet('None that this node has heard of.')]),
      )
    },
  }
}
