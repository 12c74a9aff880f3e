// What a run's report leads with: whether the network held, and its main figures.
import { formatNumber, html, type Markup } from '../../runtime/markup.ts'
import type { Results, Summary } from '../results.ts'
import type { Scenario } from '../scenario.ts'
import { INVARIANTS } from '../violation.ts'
import { type Figure, verdict } from './layout.ts'
import { counted, duration } from './wording.ts'

function describeWrites({ writes, included, dropped, pending }: Summary): string {
  if (writes === 0) return 'Nobody wrote anything.'
  if (included === writes) return 'Every write was included.'
  return `Writes included: ${formatNumber(included)}. Given up, or lost with their peer: ${formatNumber(dropped)}. Still pending: ${formatNumber(pending)}.`
}

export function runVerdict({ violation, split, summary, epochMs }: Results, { epochs }: Scenario): Markup {
  if (violation) {
    const { invariant, atMs, message } = violation
    const epoch = Math.max(0, Math.floor(atMs / epochMs))
    const when = `${duration(atMs)} into the run, in epoch ${epoch}${epoch >= epochs ? ', after all faults and writes had ended' : ''}`
    return verdict(
      true,
      `An invariant broke: ${invariant}`,
      html`The rule is that ${INVARIANTS[invariant]}. It broke ${when}: <b>${message}</b>.`,
      "The run stopped there. Its figures are of one peer's chain, which the others may not share.",
    )
  }
  return verdict(
    false,
    'Every invariant held',
    `The honest peers ended on one chain. ${describeWrites(summary)}`,
    split !== null &&
      `The network split at epoch ${split.forkEpoch}, and an operator had to switch ${counted(split.peers, 'peer')}.`,
  )
}

/** Those that do not apply to the run are left out. */
export function mainFigures({ summary, adversaries, epochs }: Results, { notaries }: Scenario): Figure[] {
  const outOf = (part: number | null, whole: number | null): string =>
    `${formatNumber(part)} of ${formatNumber(whole)}`
  const timing = (
    name: string,
    medianMs: number | null,
    tail: string,
    tailMs: number | null,
  ): Figure | false =>
    medianMs !== null &&
    tailMs !== null && { name, value: duration(medianMs), note: `median; ${tail} ${duration(tailMs)}` }
  const hasWrites = summary.writes !== 0
  const figures: (Figure | false)[] = [
    hasWrites && { name: 'Writes included', value: outOf(summary.included, summary.writes) },
    timing('Inclusion delay', summary.inclusionMedianMs, '95% within', summary.inclusionP95Ms),
    timing('Time until certified', summary.finalityMedianMs, 'at most', summary.finalityMaxMs) ||
      (notaries > 0 &&
        hasWrites && { name: 'Time until certified', value: 'Never', note: 'no write was certified' }),
    timing('Time to agreement', summary.agreementMedianMs, '95% within', summary.agreementP95Ms),
    {
      name: 'Forks',
      value: formatNumber(summary.forks),
      note: summary.maxForkDepth ? `the deepest undid ${counted(summary.maxForkDepth, 'epoch')}` : '',
    },
    adversaries.length > 0 && {
      name: 'Adversaries built',
      value: outOf(summary.adversaryEpochs, epochs.length),
      note: 'epochs of the chain',
    },
    {
      name: 'Sent by a peer',
      value: `${formatNumber(summary.sentKBps)} kB/s`,
      note: `mean; the busiest ${formatNumber(summary.maxSentKBps)}`,
    },
  ]
  return figures.filter((figure) => figure !== false)
}
