import { toHex } from '../core/bytes.ts'
import { CATEGORY_NAMES } from '../protocol/constants.ts'
import type { Delta } from '../protocol/delta.ts'
import { svg } from './dom.ts'

type Place = { x: number; y: number }

const BOX = { width: 84, height: 30 }
const STEP = { x: 116, y: 42 }
const MARGIN = 4

/** An epoch's deltas, each to the right of those that it names as parents. */
export function drawDag(
  deltas: readonly Delta[],
  chosen: Delta | undefined,
  onChoose: (delta: Delta) => void,
): SVGElement {
  const byId = new Map(deltas.map((delta) => [toHex(delta.id), delta]))
  const parentsOf = (delta: Delta): Delta[] => delta.parents.flatMap((id) => byId.get(toHex(id)) ?? [])
  const heights: number[] = []
  const places = new Map<Delta, Place>()
  // The recursion ends: a delta's id is a hash over its parents' ids, so there can be no cycle.
  function place(delta: Delta): Place {
    const known = places.get(delta)
    if (known) return known
    const column = Math.max(0, ...parentsOf(delta).map((parent) => (place(parent).x - MARGIN) / STEP.x + 1))
    const row = heights[column] ?? 0
    heights[column] = row + 1
    return places.set(delta, { x: MARGIN + column * STEP.x, y: MARGIN + row * STEP.y }).get(delta)!
  }

  const edges = deltas.flatMap((delta) =>
    parentsOf(delta).map((parent) => {
      const [x1, y1] = [place(parent).x + BOX.width, place(parent).y + BOX.height / 2]
      const [x2, y2] = [place(delta).x, place(delta).y + BOX.height / 2]
      return svg('path', {
        class: 'edge',
        d: `M${x1} ${y1}C${x1 + 20} ${y1} ${x2 - 20} ${y2} ${x2} ${y2}m-5 -3l5 3l-5 3`,
      })
    }),
  )
  const inReadingOrder = deltas.toSorted((a, b) => place(a).x - place(b).x || place(a).y - place(b).y)
  const boxes = inReadingOrder.map((delta) => {
    const { x, y } = place(delta)
    const label = delta.ops[0]!.tag.name + (delta.ops.length > 1 ? ` +${delta.ops.length - 1}` : '')
    const box = svg(
      'g',
      {
        id: `delta-${toHex(delta.id)}`,
        class: `delta ${CATEGORY_NAMES[delta.category]}`,
        transform: `translate(${x} ${y})`,
        role: 'button',
        tabindex: 0,
        'aria-label': `${label} delta ${toHex(delta.id).slice(0, 8)}, with ${parentsOf(delta).length} parents here`,
      },
      svg('rect', { ...BOX, rx: 6 }),
      svg('text', { x: BOX.width / 2, y: BOX.height / 2 + 4 }, label),
    )
    if (chosen) box.ariaPressed = String(delta === chosen)
    const choose = (event: Event): void => {
      event.preventDefault()
      for (const other of boxes) other.ariaPressed = String(other === box)
      onChoose(delta)
    }
    box.addEventListener('click', choose)
    box.addEventListener('keydown', (event) => ['Enter', ' '].includes(event.key) && choose(event))
    return box
  })
  const width = (heights.length - 1) * STEP.x + BOX.width + 2 * MARGIN
  const height = (Math.max(...heights) - 1) * STEP.y + BOX.height + 2 * MARGIN
  const attributes = {
    width,
    height,
    viewBox: `0 0 ${width} ${height}`,
    role: 'group',
    'aria-label': "The epoch's deltas as a graph",
  }
  return svg('svg', attributes, ...edges, ...boxes)
}
