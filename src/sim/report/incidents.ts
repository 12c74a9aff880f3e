// What a scenario does to its network and when, as a list in words and as marks on plots.
import { formatNumber, html, type Markup } from '../../runtime/markup.ts'
import type { Mark } from '../../runtime/plot.ts'
import type { Scenario } from '../scenario.ts'
import { adversaryName, counted, duration } from './wording.ts'

const COLOURS = {
  partition: '#e69f00',
  attack: '#d6336c',
  'clock step': '#8a63d2',
  'notary change': '#888888',
}

/** `from` and `to` are in epochs. They are equal for something that takes no time. */
export interface Incident extends Mark {
  name: keyof typeof COLOURS
  text: string
}

function describeAttack({ kind, count, hashRate, notary, options }: Scenario['adversaries'][number]): string {
  const settings = Object.entries(options).map(([name, value]) => `${name} ${formatNumber(value)}`)
  const who = `${count > 1 ? `${count} × ` : ''}${adversaryName(kind)}${notary ? ' as a notary' : ''}`
  return `Attack by ${who} (${[`${formatNumber(hashRate)} nonces/s`, ...settings].join(', ')})`
}

function describeStep({ byMs, peers: [low, high] }: Scenario['clockSteps'][number], peers: number): string {
  const [first, last] = [Math.ceil(low), Math.min(Math.floor(high), peers - 1)]
  const whose =
    first === last ? `The clock of peer ${first} is` : `The clocks of peers ${first} to ${last} are`
  return `${whose} ${duration(Math.abs(byMs))} ${byMs < 0 ? 'slow' : 'fast'}`
}

/** In order of time. */
export function incidentsOf(scenario: Scenario): Incident[] {
  const { epochs, peers, partitions, adversaries, clockSteps, notariesFrom, handovers } = scenario
  const incident = (name: Incident['name'], span: { from: number; to: number }, text: string): Incident => ({
    name,
    colour: COLOURS[name],
    from: span.from,
    to: Math.min(span.to, epochs),
    text,
  })
  const notariesAt = (epoch: number, text: string): Incident =>
    incident('notary change', { from: epoch, to: epoch }, text)
  return [
    ...partitions.map((partition) => {
      const cut = Math.round(partition.share * peers)
      return incident(
        'partition',
        partition,
        `Partition between ${counted(cut, 'peer')} and the other ${peers - cut}`,
      )
    }),
    ...adversaries
      .filter(({ count }) => count > 0)
      .map((one) => incident('attack', one, describeAttack(one))),
    ...clockSteps.map((step) => incident('clock step', step, describeStep(step, peers))),
    ...(notariesFrom > 0 ? [notariesAt(notariesFrom, 'The notaries start')] : []),
    ...handovers.map((epoch) => notariesAt(epoch, 'The notaries are asked to hand over')),
  ].sort((a, b) => a.from - b.from)
}

/** Each incident in words, with a bar that shows its place in the run. */
export function incidentList(incidents: readonly Incident[], epochs: number): Markup {
  const percent = (length: number): string => ((100 * length) / epochs).toFixed(1)
  const items = incidents.map(({ from, to, colour, text }) => {
    const when =
      from === to ? `Epoch ${formatNumber(from)}` : `Epochs ${formatNumber(from)} to ${formatNumber(to)}`
    return html`<li><span><b>${when}.</b> ${text}</span><span class="track"><i style="margin-left:${percent(from)}%;width:${percent(to - from)}%;background:${colour}"></i></span></li>\n`
  })
  return html`<ul class="incidents">${items}</ul>`
}
