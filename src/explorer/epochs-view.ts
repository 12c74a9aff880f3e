import { equal, toHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { decodeCheckpoint } from '../protocol/checkpoint.ts'
import { DATA, GOV, RANK } from '../protocol/constants.ts'
import { decodeDelta } from '../protocol/delta.ts'
import { drawDag } from './dag.ts'
import {
  type Child,
  count,
  facts,
  failure,
  fill,
  h,
  legend,
  linkTo,
  put,
  quiet,
  section,
  shortHash,
  table,
  timeAt,
} from './dom.ts'
import type { Network } from './network.ts'
import type { RecentEpochs, Tools, View } from './view.ts'
import { writeRow } from './write-rows.ts'

type Recent = RecentEpochs[number]

const deltaCount = ({ counts }: Recent): number => counts[0] + counts[1] + counts[2]

/** Each run of empty epochs is one row, but for the epoch that is shown. */
function rowsOf(epochs: RecentEpochs, shown: number, network: Network): Child[][] {
  const isListed = (row: Recent | undefined): boolean => !row || deltaCount(row) > 0 || row.epoch === shown
  return epochs.flatMap((row, at) => {
    if (!isListed(row) && !isListed(epochs[at - 1])) return []
    const run = isListed(row) ? 1 : [...epochs.slice(at), undefined].findIndex(isListed)
    const link = h('a', { href: `#epochs/${row.epoch}`, 'aria-current': row.epoch === shown }, row.epoch)
    const deltas = deltaCount(row) || h('span', { class: 'quiet' }, run > 1 ? `${run} empty` : 'empty')
    return [
      [
        run > 1 ? h('span', {}, `${row.epoch - run + 1} to `, link) : link,
        timeAt(network.timeOf(row.epoch)),
        deltas,
      ],
    ]
  })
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
  const key = 'The checkpoint with the most surplus, which is work beyond what was required, wins.'
  return h('div', {}, quiet(key), table(headings, rows))
}

/** The latest epochs, and one of them in full: the one in the address, or else the last with deltas. */
export function epochsView(tools: Tools): View {
  const { node, network } = tools
  const list = h('div', { class: 'scroll' }, quiet('No epoch has a checkpoint yet.'))
  const [detail, finality, rivals] = [h('div'), h('div'), h('div')]
  const shown = h('section', { hidden: true }, detail, rivals)
  const element = h('div', { class: 'columns wide-first' }, shown, section('Latest epochs', list))
  let drawn: { epochs?: RecentEpochs; epoch?: number; detail?: string; isFinal?: boolean } = {}
  /** The delta that the user chose. It is kept by id, so that the choice survives a redraw of its epoch. */
  let chosenId: Uint8Array | undefined

  async function describeEpoch(epoch: number): Promise<Child[]> {
    const bytes = await node.checkpoint(epoch)
    const { root, publicKey } = decodeCheckpoint(bytes.checkpoint)
    const deltas = bytes.deltas.map(decodeDelta)
    const kept = deltas.find(({ id }) => chosenId && equal(id, chosenId))
    const chosen = h(
      'div',
      { 'aria-live': 'polite' },
      ...(kept ? [kept] : deltas).map((delta) => writeRow(delta)),
    )
    const graph =
      deltas.length > 0 &&
      drawDag(deltas, kept, (delta) => {
        chosenId = delta.id
        // Choosing a delta pins its epoch, which the next one would otherwise replace.
        history.replaceState(null, '', `#epochs/${epoch}`)
        fill(chosen, writeRow(delta))
      })
    const hint = quiet(
      'An arrow leads to a delta from one that it names as a parent. Choose one to see it alone.',
    )
    return [
      h(
        'p',
        { class: 'pager' },
        epoch > 0 && linkTo('epochs', epoch - 1, '← Earlier'),
        linkTo('epochs', epoch + 1, 'Later →'),
      ),
      facts([
        ['time', timeAt(network.timeOf(epoch))],
        ['root', toHex(root)],
        ['builder', linkTo(network.hasNotaries ? 'notaries' : 'writer', publicKey, toHex(publicKey))],
        ['checkpoint', count(bytes.checkpoint.length, 'byte')],
      ]),
      h('h3', {}, count(deltas.length, 'delta')),
      ...(graph
        ? [h('div', { class: 'scroll' }, graph), legend(), hint, chosen]
        : [quiet('Nothing was written in this epoch.')]),
    ]
  }

  /** A certificate names one root, and fixes the epochs before it only by way of the chain. */
  async function describeFinality(epoch: number): Promise<Child> {
    const certificate = await network.certificate(epoch)
    if (!certificate) return quiet('No certificate covers this epoch yet.')
    const { anchor } = certificate.decision
    if (anchor.epoch < epoch || !equal((await node.epoch(anchor.epoch)).root, anchor.root))
      throw new Refusal('ROOT_DIFFERS', "the certificate does not name this node's chain")
    return h('p', { class: 'good' }, `✓ Final. ${network.describe(certificate)}`)
  }

  return {
    element,
    async update(status, epochs, argument) {
      const epoch = /^\d{1,10}$/.test(argument)
        ? Number(argument)
        : (epochs.find(deltaCount) ?? epochs[0])?.epoch
      shown.hidden = epoch === undefined
      const isFinal = (status.finalEpoch ?? -1) >= (epoch ?? 0)
      if (
        epoch === undefined ||
        (drawn.epochs === epochs && drawn.epoch === epoch && drawn.isFinal === isFinal)
      )
        return
      const recent = epochs.find((other) => other.epoch === epoch)
      const wanted = recent ? toHex(recent.id) : String(epoch)
      const [isNew, wasFinal] = [drawn.detail !== wanted, drawn.isFinal]
      drawn = { epochs, epoch, detail: wanted, isFinal }

      if (epochs.length > 0) put(list, table(['Epoch', 'Time', 'Deltas'], rowsOf(epochs, epoch, network)))
      const isToCome = epoch >= status.open.epoch
      put(rivals, ...(isToCome ? [] : [h('h3', {}, 'Rival checkpoints'), describeRivals(recent)]))
      if (isNew) {
        const parts = isToCome
          ? [quiet(`It has no checkpoint yet. Epoch ${status.open.epoch} is open now.`)]
          : await describeEpoch(epoch).catch((error) => [failure('Cannot show it', error)])
        if (drawn.detail === wanted) fill(detail, h('h2', {}, `Epoch ${epoch}`), fill(finality), ...parts)
      }
      if (!isNew && wasFinal === isFinal) return
      const verdict =
        isFinal &&
        network.hasNotaries &&
        (await describeFinality(epoch).catch((error) => failure('Its certificate fails', error)))
      if (drawn.detail === wanted) put(finality, verdict)
    },
  }
}
