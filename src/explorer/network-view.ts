import { perCategory } from '../protocol/constants.ts'
import { facts, fill, h, legend, quiet, table } from './dom.ts'
import { plot } from './plot.ts'
import type { Tools, View } from './view.ts'

export function networkView({ node }: Tools): View {
  const [thresholds, buffers, peers, self] = [
    h('div'),
    h('div'),
    h('div', { class: 'scroll', tabindex: 0 }),
    h('div'),
  ]
  const marks = ['━━', '╍╍', '┅┅']
  const element = h(
    'div',
    { class: 'columns even' },
    h('section', {}, h('h2', {}, 'Thresholds, in bits'), thresholds, legend(marks)),
    h('section', {}, h('h2', {}, 'Buffer fill, as a share of its bound'), buffers, legend(marks)),
    h('section', { class: 'wide' }, h('h2', {}, 'Peers'), peers),
    h('section', { class: 'wide' }, h('h2', {}, 'This node'), self),
  )
  const drawn = new Map<Element, string>()
  /** Redrawing what has not changed would undo the selection of someone copying an address. */
  function put(target: Element, content: Element): void {
    if (drawn.get(target) !== content.outerHTML) fill(target, content)
    drawn.set(target, content.outerHTML)
  }

  return {
    element,
    async update(status, epochs) {
      const { open, bufferBounds } = status
      const past = epochs.toReversed()
      const width = thresholds.clientWidth
      const opened = [
        ...past
          .filter(({ epoch }) => epoch + 1 < open.epoch)
          .map((row) => ({ ...row, epoch: row.epoch + 1 })),
        open,
      ]
      put(
        thresholds,
        plot(
          'Thresholds',
          opened.map(({ epoch, thresholds: values }) => ({ epoch, values })),
          { width, least: 4, unit: '' },
        ),
      )
      const fills = [...past, { epoch: open.epoch, buffered: status.buffered }].map(
        ({ epoch, buffered }) => ({
          epoch,
          values: perCategory((category) => (100 * buffered[category]) / bufferBounds[category]),
        }),
      )
      put(buffers, plot('Buffer fill', fills, { width, least: 20, unit: '%' }))
      put(
        self,
        facts([
          ['role', status.builder ? 'builder' : 'peer'],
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
