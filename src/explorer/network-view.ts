import { CATEGORY_NAMES, type PerCategory, perCategory } from '../protocol/constants.ts'
import { type Axis, plot } from '../runtime/plot.ts'
import { facts, h, put, quiet, table } from './dom.ts'
import type { Tools, View } from './view.ts'

type Row = [epoch: number, values: PerCategory<number>]

/** A line for each category over the epochs, oldest first. Every text in it is escaped by the plotter. */
function chart(title: string, yAxis: Axis, rows: Row[], width: number): Element {
  const xAxis = { label: 'Epoch', names: rows.map(([epoch]) => String(epoch)), mostNames: width / 100 }
  const series = CATEGORY_NAMES.map((name, i) => ({
    name,
    points: rows.map(([, ys], x) => ({ x, y: ys[i]! })),
  }))
  const { text } = plot(title, xAxis, yAxis, series, width)
  const element = new DOMParser().parseFromString(text, 'image/svg+xml').documentElement
  const [epoch, values] = rows.at(-1)!
  element.ariaLabel = `${title}. At epoch ${epoch}: ${values.map(Math.round).join(', ')}`
  return element
}

export function networkView({ node }: Tools): View {
  const [thresholds, buffers] = [h('div', { class: 'plot' }), h('div', { class: 'plot' })]
  const [peers, self] = [h('div', { class: 'scroll', tabindex: 0 }), h('div')]
  const element = h(
    'div',
    { class: 'columns even' },
    h('section', {}, thresholds),
    h('section', {}, buffers),
    h('section', { class: 'wide' }, h('h2', {}, 'Peers'), peers),
    h('section', { class: 'wide' }, h('h2', {}, 'This node'), self),
  )

  return {
    element,
    async update(status, epochs) {
      const { open, bufferBounds } = status
      const past = epochs.toReversed()
      const width = thresholds.clientWidth
      const opened = past.map((row): Row => [row.epoch + 1, row.thresholds]).filter(([at]) => at < open.epoch)
      put(
        thresholds,
        chart('Thresholds', { label: 'Bits', reaches: 4 }, [...opened, [open.epoch, open.thresholds]], width),
      )
      const fills = [...past, { epoch: open.epoch, buffered: status.buffered }].map(
        ({ epoch, buffered }): Row => [epoch, perCategory((i) => (100 * buffered[i]) / bufferBounds[i])],
      )
      put(buffers, chart('Buffer fill', { label: '% of its bound', reaches: 20 }, fills, width))
      put(
        self,
        facts([
          ['role', status.notaries?.own ? 'notary' : status.builder ? 'builder' : 'peer'],
          ['version', status.version],
          ...status.addresses.map((address): [string, string] => ['address', address]),
          ['epoch length', `${status.clock.epochMs} ms`],
          ['history from', `epoch ${status.oldestEpoch}`],
        ]),
      )
      const rows = (await node.peers()).map(({ epoch, direction, address }) => [
        epoch ?? '–',
        direction,
        h('code', {}, address),
      ])
      put(
        peers,
        rows.length > 0 ? table(['Head', 'Direction', 'Address'], rows) : quiet('This node has no peers.'),
      )
    },
  }
}
