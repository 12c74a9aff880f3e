// The front page: the latest writes, with the empty epochs between them folded away.
import type { Status } from '../client/node-api.ts'
import { toHex } from '../core/bytes.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { checkSignatures, type Delta, decodeDelta } from '../protocol/delta.ts'
import { RecentMap } from '../runtime/recent-map.ts'
import { type Child, count, failure, h, linkTo, put, quiet, timeAt } from './dom.ts'
import { badge, prove } from './standing.ts'
import type { Tools, View } from './view.ts'
import { writeRow } from './write-rows.ts'

const placeOf = ({ epoch, id }: Delta): { epoch: number; deltaId: Uint8Array } => ({ epoch, deltaId: id })

function figuresOf({ open, finalEpoch, settledEpoch, notaries, buffered, peers }: Status): HTMLElement[] {
  const figure = (name: string, value: Child, note: string): HTMLElement =>
    h('div', { class: 'figure' }, h('span', {}, name), h('strong', {}, value), h('small', {}, note))
  const last = (notaries ? finalEpoch : settledEpoch) ?? null
  const voting = notaries?.members.filter((member) => member.voting).length
  return [
    figure('Open epoch', open.epoch.toLocaleString('en'), 'takes writes now'),
    figure('Pending', buffered[0] + buffered[1] + buffered[2], 'for its checkpoint'),
    figure(
      notaries ? 'Final up to' : 'Settled up to',
      last === null ? '–' : linkTo('epochs', last, last.toLocaleString('en')),
      notaries?.finality === 'stalled' ? 'and stalled' : 'says this node',
    ),
    notaries
      ? figure(
          'Notaries',
          h('a', { href: '#notaries' }, `${voting} of ${notaries.members.length}`),
          'are voting',
        )
      : figure('Peers', h('a', { href: '#network' }, peers), 'and no notaries'),
  ]
}

const gap = (empty: number): Child => empty > 0 && h('p', { class: 'gap' }, count(empty, 'empty epoch'))

export function feedView(tools: Tools): View {
  const { node, network } = tools
  const [figures, list] = [h('div', { class: 'figures' }), h('div', { class: 'stack' }, quiet('Loading…'))]
  const signed = new RecentMap<string, true>(1024)
  let drawn = ''

  /** A pending delta has no proof yet, but its signature shows who wrote it. */
  function checkPending(deltas: Delta[]): void {
    const fresh = deltas.filter(({ bytes }) => !signed.has(toHex(bytes)))
    if (checkSignatures(fresh).includes(false))
      throw new Refusal('FALSE_ANSWER', 'the node lists a write that its writer did not sign')
    for (const { bytes } of fresh) signed.set(toHex(bytes), true)
  }

  async function load(status: Status, to: number | undefined): Promise<Child[]> {
    const feed = await node.feed(to)
    const pending = feed.pending.map(decodeDelta)
    const epochs = feed.epochs.map((each) => ({ ...each, deltas: each.deltas.map(decodeDelta) }))
    checkPending(pending)
    if (epochs.some(({ epoch, deltas }) => deltas.some((delta) => delta.epoch !== epoch)))
      throw new Refusal('FALSE_ANSWER', 'the node lists a write under another epoch')
    await prove(
      tools,
      epochs.flatMap(({ deltas }) => deltas.map(placeOf)),
    )

    const group = (heading: Child[], deltas: Delta[], state: Child): Child =>
      h(
        'section',
        {},
        h('div', { class: 'heading' }, ...heading, state),
        ...deltas.map((delta) => writeRow(delta)),
      )
    const unlisted = status.buffered.reduce((sum, many) => sum + many, -pending.length)
    const parts = epochs.flatMap(({ epoch, status: claimed, deltas }, at) => [
      gap((epochs[at - 1]?.epoch ?? (to === undefined ? status.open.epoch : to + 1)) - epoch - 1),
      deltas[0] &&
        group(
          [h('h2', {}, linkTo('epochs', epoch, `Epoch ${epoch}`)), timeAt(network.timeOf(epoch))],
          deltas,
          badge(tools, placeOf(deltas[0]), claimed),
        ),
    ])
    const waiting =
      pending[0] &&
      group(
        [
          h('h2', {}, `Epoch ${pending[0].epoch}`),
          h('span', {}, unlisted > 0 ? `open, with ${unlisted} more` : 'open'),
        ],
        pending,
        badge(tools, placeOf(pending[0]), 'pending'),
      )
    const none = h(
      'section',
      {},
      h(
        'h2',
        {},
        status.oldestEpoch > 0
          ? `Nothing has been written since epoch ${status.oldestEpoch}`
          : 'Nothing has been written yet',
      ),
      h(
        'p',
        {},
        'Writes appear here as they come. ',
        h('a', { href: '#write' }, 'Make one in this page'),
        ', or from a terminal:',
      ),
      h('p', {}, h('code', {}, 'joindag put log demo chat "hello, world"')),
    )
    const pager = h(
      'p',
      { class: 'pager' },
      to !== undefined && h('a', { href: '#feed' }, '← Latest'),
      feed.older !== null && linkTo('feed', feed.older, 'Older writes →'),
    )
    return [waiting, ...parts, !waiting && parts.length === 0 && none, pager]
  }

  return {
    element: h('div', { class: 'stack' }, figures, list),
    async update(status, _, argument) {
      const { head, finalEpoch, buffered, tips } = status
      const shown = figuresOf(status)
      const version = [
        argument,
        head && toHex(head.id),
        finalEpoch,
        buffered,
        tips.map(toHex),
        ...shown.map(({ textContent }) => textContent),
      ].join()
      if (version === drawn) return
      drawn = version
      const to = /^\d{1,10}$/.test(argument) ? Number(argument) : undefined
      // A checkpoint may give way to a better one between the feed and its proofs, so one failure is tried again.
      const parts = await load(status, to)
        .catch((error) => (codeOf(error) === 'FALSE_ANSWER' ? load(status, to) : Promise.reject(error)))
        .catch((error) => [h('section', {}, failure('The feed is not shown', error))])
      if (version !== drawn) return
      put(figures, ...shown)
      put(list, ...parts)
    },
  }
}
