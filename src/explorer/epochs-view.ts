import { equal, toHex } from '../core/bytes.ts'
import { decodeCheckpoint } from '../protocol/checkpoint.ts'
import { DATA, GOV, RANK } from '../protocol/constants.ts'
import { type Delta, decodeDelta } from '../protocol/delta.ts'
import { drawDag } from './dag.ts'
import {
  type Child,
  facts,
  failure,
  fieldList,
  fill,
  h,
  legend,
  quiet,
  redraw,
  shortHash,
  table,
} from './dom.ts'
import type { RecentEpochs, Tools, View } from './view.ts'

type Recent = RecentEpochs[number]

const deltaCount = ({ counts }: Recent): number => counts[0] + counts[1] + counts[2]

function describeDelta(delta: Delta): Child[] {
  const ops = delta.ops.map(({ key, tag, fields }) =>
    h('li', {}, h('a', { href: `#read/${toHex(key)}` }, `Read this ${tag.name} key`), fieldList(key, fields)),
  )
  return [
    h('h3', {}, 'Delta'),
    facts([
      ['id', toHex(delta.id)],
      ['signer', toHex(delta.publicKey)],
    ]),
    h('ol', {}, ...ops),
  ]
}

function describeRivals(recent: Recent | undefined): Child {
  if (!recent?.candidates.length)
    return quiet('This node saw no contest: it fetched this epoch, or has restarted since.')
  const rows = recent.candidates.map(({ builder, surplus, kthZ, tie, outcome }) => {
    const loss = outcome === 'unverified' ? 'lost on its claim' : 'lost'
    const result = equal(tie, recent.tie) ? h('strong', {}, 'won') : loss
    const lowest = `${kthZ[RANK]} / ${kthZ[GOV]} / ${kthZ[DATA]}`
    return [result, shortHash(builder), surplus, lowest, shortHash(tie)]
  })
  const headings = ['Result', 'Builder', 'Surplus', 'Lowest z (rank / gov / data)', 'Tie']
  return h('div', { class: 'scroll' }, table(headings, rows))
}

/** The latest epochs, and one of them in full: the one in the address, or else the last with deltas. */
export function epochsView({ node }: Tools): View {
  const list = h('div', { class: 'scroll' }, quiet('No epoch has a checkpoint yet.'))
  const detail = h('div')
  const rivals = h('div')
  const element = h(
    'div',
    { class: 'columns' },
    h('section', {}, h('h2', {}, 'Latest epochs'), list),
    h('section', {}, detail, rivals),
  )
  let drawn: { epochs?: RecentEpochs; epoch?: number; detail?: string } = {}
  /** The delta that the user chose. It is kept by id, so that the choice survives a redraw of its epoch. */
  let chosenId: Uint8Array | undefined

  async function describeEpoch(epoch: number): Promise<Child[]> {
    const bytes = await node.checkpoint(epoch)
    const { root, publicKey } = decodeCheckpoint(bytes.checkpoint)
    const deltas = bytes.deltas.map(decodeDelta)
    const kept = deltas.find(({ id }) => chosenId && equal(id, chosenId))
    const chosen = h('div', { 'aria-live': 'polite' }, ...(kept ? describeDelta(kept) : []))
    const graph =
      deltas.length > 0 &&
      drawDag(deltas, kept, (delta) => {
        chosenId = delta.id
        // Choosing a delta pins its epoch, which the next one would otherwise replace.
        history.replaceState(null, '', `#epochs/${epoch}`)
        fill(chosen, ...describeDelta(delta))
      })
    return [
      facts([
        ['root', toHex(root)],
        ['builder', toHex(publicKey)],
        ['checkpoint', `${bytes.checkpoint.length.toLocaleString('en')} bytes`],
      ]),
      h('h3', {}, 'Deltas'),
      ...(graph ? [h('div', { class: 'scroll' }, graph), legend(), chosen] : [quiet('This epoch is empty.')]),
    ]
  }

  return {
    element,
    async update(_, epochs, argument) {
      const epoch = /^\d{1,10}$/.test(argument)
        ? Number(argument)
        : (epochs.find(deltaCount) ?? epochs[0])?.epoch
      if (epoch === undefined || (drawn.epochs === epochs && drawn.epoch === epoch)) return
      const recent = epochs.find((other) => other.epoch === epoch)
      const wanted = recent ? toHex(recent.id) : String(epoch)
      const isNew = drawn.detail !== wanted
      drawn = { epochs, epoch, detail: wanted }

      const rows = epochs.map((row) => [
        h(
          'a',
          { id: `epoch-${row.epoch}`, href: `#epochs/${row.epoch}`, 'aria-current': row.epoch === epoch },
          row.epoch,
        ),
        deltaCount(row),
        row.surplus,
        shortHash(row.root),
      ])
      redraw(list, table(['Epoch', 'Deltas', 'Surplus', 'Root'], rows))
      fill(rivals, h('h3', {}, 'Rival checkpoints'), describeRivals(recent))
      if (!isNew) return
      const parts = await describeEpoch(epoch).catch((error) => [failure('Cannot show it', error)])
      if (drawn.detail === wanted) redraw(detail, h('h2', {}, `Epoch ${epoch}`), ...parts)
    },
  }
}
