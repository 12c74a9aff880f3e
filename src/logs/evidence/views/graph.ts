// The debug-graph projection: the provenance DAG as it is, dead records too.
import { html, page } from '../../../runtime/markup.ts'
import { printable } from '../../../runtime/printable.ts'
import type { OpId } from '../rules/ids.ts'
import type { Described, Detail } from './detail.ts'

export interface Graph {
  /** Oldest first, so each comes after its supports. */
  nodes: Pick<Described, 'id' | 'kind' | 'state' | 'status' | 'summary' | 'supports'>[]
  /** Some evidence was left out, to keep within the limit. */
  isCut: boolean
}

export class DebugGraph {
  readonly #detail: Detail

  /** @internal */
  constructor(detail: Detail) {
    this.#detail = detail
  }

  /** All that one record rests on and that rests on it; or with no `id`, the first evidence that fits `limit`. */
  async around(id?: string, { limit = 500 } = {}): Promise<Graph> {
    const detail = this.#detail
    const ids = new Set<OpId>()
    const add = (seeds: OpId[]): void => {
      for (const reached of detail.ancestry([...seeds, ...detail.dependants(seeds)])) ids.add(reached)
    }
    let isCut = false
    if (id !== undefined) {
      const found = await detail.get(id)
      add(found.kind === 'entity' ? found.supports : [found.id])
    } else {
      for await (const evidence of detail.list('evidence', { all: true })) {
        isCut = ids.size >= limit
        if (isCut) break
        add([evidence.id])
      }
    }
    const nodes = [...ids].sort().map((each) => {
      const { id, kind, state, status, summary, supports } = detail.record(each)
      return { id, kind, state, status, summary, supports }
    })
    return { nodes, isCut }
  }
}

type Node = Graph['nodes'][number]

const captionOf = ({ kind, state, status }: Node): string =>
  [kind, status, state !== 'live' && state].filter(Boolean).join(', ')
export const clipped = (text: string, most: number): string =>
  [...text].length > most ? `${[...text].slice(0, most - 1).join('')}…` : text

export function toDot({ nodes }: Graph): string {
  const quoted = (...lines: string[]): string =>
    `"${lines.map((line) => printable(line).replace(/["\\]/g, '\\$&')).join('\\n')}"`
  const lines = nodes.flatMap((node) => [
    `  "${node.id}" [label=${quoted(captionOf(node), clipped(node.summary, 60))}${node.state === 'live' ? '' : ', style=dashed'}];`,
    ...node.supports.map((support) => `  "${support}" -> "${node.id}";`),
  ])
  return ['digraph evidence {', '  rankdir=LR;', '  node [shape=box];', ...lines, '}', ''].join('\n')
}

const BOX = { width: 250, height: 42, across: 300, down: 52 }
const COLOURS: Record<string, string> = {
  evidence: '#0072b2',
  mention: '#009e73',
  claim: '#b87400',
  episode: '#a0559a',
  action: '#d55e00',
}

/** A page that loads and runs nothing. A record is one column to the right of the last thing that it rests on. */
export function toPage({ nodes, isCut }: Graph): string {
  const places = new Map<OpId, { column: number; row: number }>()
  const nextRows: number[] = []
  for (const { id, supports } of nodes) {
    const below = supports.map((support) => places.get(support)!)
    const column = Math.max(-1, ...below.map((place) => place.column)) + 1
    const row = Math.max(nextRows[column] ?? 0, below.length > 0 ? below[0]!.row : Math.max(0, ...nextRows))
    nextRows[column] = row + 1
    places.set(id, { column, row })
  }
  const at = (id: OpId): [number, number] => [
    2 + places.get(id)!.column * BOX.across,
    2 + places.get(id)!.row * BOX.down,
  ]
  const edges = nodes.flatMap(({ id, supports }) =>
    supports.map((support) => {
      const [[x1, y1], [x2, y2], middle] = [at(support), at(id), BOX.height / 2]
      return html`<path d="M${x1 + BOX.width} ${y1 + middle}C${x1 + BOX.across} ${y1 + middle} ${x2 - 50} ${y2 + middle} ${x2} ${y2 + middle}" fill="none" stroke="#8888"/>`
    }),
  )
  const boxes = nodes.map((node) => {
    const [[x, y], isLive] = [at(node.id), node.state === 'live']
    return html`<g transform="translate(${x} ${y})"><title>${node.id}\n${node.summary}</title>
<rect width="${BOX.width}" height="${BOX.height}" rx="6" fill="Canvas" stroke="${isLive ? (COLOURS[node.kind] ?? '#888') : '#888'}" stroke-width="2" stroke-dasharray="${isLive ? 'none' : '4'}"/>
<text x="8" y="16" font-size="11" opacity=".7">${captionOf(node)}</text><text x="8" y="33" font-size="13" opacity="${isLive ? 1 : 0.6}">${clipped(node.summary, 34)}</text></g>\n`
  })
  const [width, height] = [
    Math.max(1, nextRows.length) * BOX.across - 40,
    Math.max(1, ...nextRows) * BOX.down,
  ]
  return page(
    'Where each record comes from',
    html`<p>Evidence is on the left, and each record is to the right of what it rests on. Dashed ones no longer hold. Point at one for its id.${isCut ? ' Only the first evidence is shown; give an id for any other.' : ''}</p>
<div class="wide"><svg viewBox="0 0 ${width} ${height}" style="min-width:${Math.round(width * 0.7)}px;max-width:${width}px" fill="currentColor" role="img" aria-label="The provenance graph">${edges}${boxes}</svg></div>`,
  )
}
