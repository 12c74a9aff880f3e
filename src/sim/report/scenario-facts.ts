// A scenario in words, for the reader of a report who does not have its file.
import { formatNumber, html, type Markup } from '../../runtime/markup.ts'
import type { Range } from '../random.ts'
import type { Scenario, Workload } from '../scenario.ts'
import { counted, duration } from './wording.ts'

/** A fact with no text is left out. */
type Fact = [name: string, text: string]

const sentences = (...parts: (string | false)[]): string => parts.filter(Boolean).join(' ')
const rangeText = ([low, high]: Range): string =>
  low === high ? formatNumber(low) : `${formatNumber(low)} to ${formatNumber(high)}`

function describeWorkload(workload: Workload, { epochs, peers }: Scenario): string {
  const { perEpoch, category, shape, from, to, ops, writers, burstEpochs, restEpochs } = workload
  const rate = `${counted(perEpoch, `${category} write`)} an epoch`
  const shaped = {
    steady: rate,
    rising: `Rising to ${rate}`,
    bursty: `${rate}, in bursts of ${counted(burstEpochs, 'epoch')} with ${formatNumber(restEpochs)} between`,
  }[shape]
  const each = ops > 1 ? `, of ${ops} ops each` : ''
  const who = writers < peers ? `, by ${counted(writers, 'writer')}` : ''
  return `${shaped}${each}${who}, from epoch ${formatNumber(from)} to ${formatNumber(Math.min(to, epochs))}.`
}

function describeOutages({ crashes, churn, operator }: Scenario): string {
  return sentences(
    crashes.perEpoch > 0 &&
      `Crashes: ${formatNumber(crashes.perEpoch)} an epoch, each for ${rangeText(crashes.downEpochs)} epochs.`,
    churn.perEpoch > 0 && `Peers replaced by new ones: ${formatNumber(churn.perEpoch)} an epoch.`,
    operator && 'An operator ends any split.',
  )
}

function networkFacts(scenario: Scenario, isLive: boolean): Fact[] {
  const { peers, builders, notaries, lightClients, topology, degree, latencyMs, uplinkMbps, loss } = scenario
  const { hashRate, cpuSpeed, clockSkewMs, reorgWindow, finalityMs } = scenario
  const links = topology === 'random' ? `, about ${counted(Math.min(degree, peers - 1), 'link')} a peer` : ''
  const machines = sentences(
    `${rangeText(hashRate)} nonces/s.`,
    cpuSpeed !== 1 && `CPU speed × ${formatNumber(cpuSpeed)}.`,
    clockSkewMs > 0 && `Clocks are up to ${duration(clockSkewMs)} off.`,
  )
  const window = Number.isFinite(reorgWindow) ? counted(reorgWindow, 'epoch') : 'unbounded'
  const finality = Number.isFinite(finalityMs) ? `is final after ${duration(finalityMs)}` : 'is never final'
  return [
    [
      'Peers',
      sentences(
        notaries > 0
          ? `${counted(peers, 'honest peer')}. Notaries: ${notaries}.`
          : `${counted(peers, 'honest peer')}, including ${counted(builders, 'builder')}. No notaries.`,
        lightClients > 0 && `${counted(lightClients, 'light client')}.`,
      ),
    ],
    [
      'Links',
      sentences(
        `Topology ${topology}${links}. Latency ${rangeText(latencyMs)} ms, uplinks ${rangeText(uplinkMbps)} Mbit/s.`,
        loss > 0 && !isLive && `${formatNumber(100 * loss)}% of messages are lost.`,
      ),
    ],
    ['Machines', isLive ? 'Real nodes, which share one machine and its clock.' : machines],
    [
      'Fork rules',
      `The reorg window is ${window}. An epoch ${notaries > 0 ? 'is final once it is certified' : finality}.`,
    ],
    ['Outages', describeOutages(scenario)],
  ]
}

/** With `randomFaults` the network is not described, since the scenario's keys only bound what a seed draws. */
export function scenarioFacts(scenario: Scenario, isLive = false): Markup {
  const { epochs, epochMs, peers, notaries, workloads, randomFaults } = scenario
  const most = `${counted(peers, 'honest peer')}${notaries > 0 ? ` and ${notaries} notaries` : ''}`
  const drawn: Fact = [
    'Network',
    `Each seed draws its own, of up to ${most}, and its own faults and adversaries.`,
  ]
  const facts: Fact[] = [
    ['Length', `${counted(epochs, 'epoch')} of ${duration(epochMs)}.`],
    ...(randomFaults ? [drawn] : networkFacts(scenario, isLive)),
    ['Writes', sentences(...workloads.map((workload) => describeWorkload(workload, scenario))) || 'None.'],
  ]
  return html`<dl class="facts">${facts.map(([name, text]) => (text ? html`<dt>${name}</dt><dd>${text}</dd>\n` : null))}</dl>`
}
