import { CATEGORIES, CATEGORY_NAMES, type PerCategory } from '../protocol/constants.ts'
import { svg } from './dom.ts'

const HEIGHT = 190
const PAD = { left: 42, right: 14, top: 10, bottom: 26 }

/** A line for each category over the epochs, oldest first. `least` is the lowest that the top of the axis may be. */
export function plot(
  title: string,
  points: { epoch: number; values: PerCategory<number> }[],
  { width, least, unit }: { width: number; least: number; unit: string },
): SVGElement {
  const top = Math.ceil(Math.max(least, ...points.flatMap(({ values }) => values)) / 4) * 4
  const x = (i: number): number =>
    PAD.left + (i * (width - PAD.left - PAD.right)) / Math.max(1, points.length - 1)
  const y = (value: number): number => HEIGHT - PAD.bottom - (value * (HEIGHT - PAD.top - PAD.bottom)) / top
  const levels = [0, 1, 2, 3, 4].flatMap((quarter) => {
    const value = (top * quarter) / 4
    return [
      svg('path', { class: 'rule', d: `M${PAD.left} ${y(value)}H${width - PAD.right}` }),
      svg('text', { x: PAD.left - 6, y: y(value) + 4, 'text-anchor': 'end' }, `${value}${unit}`),
    ]
  })
  const lines = CATEGORIES.map((category) =>
    svg('polyline', {
      class: CATEGORY_NAMES[category],
      points: points.map(({ values }, i) => `${x(i)},${y(values[category])}`).join(' '),
    }),
  )
  const last = points.at(-1)!
  return svg(
    'svg',
    {
      width,
      height: HEIGHT,
      role: 'img',
      'aria-label': `${title}. At epoch ${last.epoch}: ${last.values.map(Math.round).join(', ')}`,
    },
    ...levels,
    ...lines,
    svg('text', { x: PAD.left, y: HEIGHT - 6 }, `epoch ${points[0]!.epoch}`),
    svg('text', { x: width - PAD.right, y: HEIGHT - 6, 'text-anchor': 'end' }, `epoch ${last.epoch}`),
  )
}
