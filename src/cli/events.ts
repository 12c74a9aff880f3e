import type { NodeEvent } from '../client/api-schemas.ts'
import { count, report, short } from './output.ts'

function describeEvent(event: NodeEvent): string {
  switch (event.name) {
    case 'head': {
      const { epoch, counts, root, thresholds } = event.data
      const deltas = count(counts[0] + counts[1] + counts[2], 'delta').padEnd(9)
      return `epoch ${epoch}  ${deltas}  root ${short(root)}  next thresholds ${thresholds.join('/')}`
    }
    case 'reorg':
      return `reorganised: a better chain undid ${count(event.data.undone, 'epoch')}, from ${event.data.fromEpoch} on`
    case 'delta': {
      const { id, epoch, tags, surplus } = event.data
      return `  delta ${short(id)} for epoch ${epoch}: ${tags.join(', ')}; surplus ${surplus}`
    }
    case 'candidate': {
      const { epoch, builder, surplus, outcome } = event.data
      return `  checkpoint for epoch ${epoch} by ${short(builder)}: surplus ${surplus}, ${outcome === 'best' ? 'the best so far' : 'beaten'}`
    }
    case 'certificate': {
      const { epoch, signers, round, next } = event.data
      const handover = next ? `; they hand over to ${count(next.length, 'key')}` : ''
      return `  final: ${count(signers.length, 'notary', 'notaries')} certified epoch ${epoch}${round > 0 ? `, in round ${round}` : ''}${handover}`
    }
  }
}

export function reportEvent(options: { json?: boolean }, event: NodeEvent): void {
  report(options, { event: event.name, ...event.data }, () => [describeEvent(event)])
}
