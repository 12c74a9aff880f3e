import { formatNumber, html, type Markup } from './markup.ts'

const HEIGHT = 330
const PAD = { left: 66, right: 22, top: 58, bottom: 46 }
/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#000000']
const MAX_POINTS = 500

export interface Axis {
  label: string
  isLog?: boolean
  /** The axis goes at least this far, so that a small figure looks small. */
  reaches?: number
  /** Names for the places 0, 1, 2 and so on. */
  names?: string[]
  /** How many of the names there is room to show. */
  mostNames?: number
}

export interface Series {
  name?: string
  points: { x: number; y: number; margin?: number | null }[]
  style?: 'line' | 'dashed' | 'marked' | 'dots'
}

interface Scale {
  ticks: { at: number; text: string }[]
  /** From 0 to 1. */
  share(value: number): number
}

function tickText(value: number): string {
  if (value >= 1e6) return `${formatNumber(value / 1e6)}M`
  return value >= 1e4 ? `${formatNumber(value / 1e3)}k` : formatNumber(value)
}

function scaleOf(values: number[], { isLog, names, mostNames = 10, reaches = 0 }: Axis): Scale {
  if (names) {
    const ticks = names.flatMap((text, at) => (at % Math.ceil(names.length / mostNames) ? [] : { at, text }))
    return { ticks, share: (value) => (value + 0.5) / names.length }
  }
  const warp = isLog ? Math.log10 : (value: number): number => value
  const warped = values.map(warp).filter(Number.isFinite)
  const least = isLog && warped.length > 0 ? Math.floor(Math.min(...warped)) : 0
  const span = Math.max(least + 1, warp(reaches), ...warped) - least
  const unit = 10 ** Math.floor(Math.log10(span / 5))
  const step = Math.max(1, [1, 2, 5, 10].find((times) => times * unit >= span / 6)! * unit)
  const count = Math.ceil(span / step - 1e-9)
  const places = Array.from({ length: count + 1 }, (_, i) => (isLog ? 10 ** (least + i * step) : i * step))
  return {
    ticks: places.map((at) => ({ at, text: tickText(at) })),
    share: (value) => Math.max(0, (warp(Math.max(0, value)) - least) / (count * step)),
  }
}

/** A long series keeps the highest point of each stretch, since peaks are what a reader looks for. */
function thinned(points: Series['points']): Series['points'] {
  const stretch = Math.ceil(points.length / MAX_POINTS)
  return Array.from({ length: Math.ceil(points.length / stretch) || 0 }, (_, i) =>
    points.slice(i * stretch, (i + 1) * stretch).reduce((a, b) => (b.y > a.y ? b : a)),
  )
}

/** An SVG that also stands as a file of its own. */
export function plot(title: string, xAxis: Axis, yAxis: Axis, given: Series[], width = 560): Markup {
  const series = given.map((one) => ({ ...one, points: thinned(one.points) }))
  const all = series.flatMap(({ points }) => points)
  const xScale = scaleOf(
    all.map(({ x }) => x),
    xAxis,
  )
  const yScale = scaleOf(
    all.flatMap(({ y, margin }) => [y, y + (margin ?? 0)]),
    yAxis,
  )
  const bottom = HEIGHT - PAD.bottom
  const px = (x: number): string => (PAD.left + xScale.share(x) * (width - PAD.left - PAD.right)).toFixed(1)
  const py = (y: number): string => (bottom - yScale.share(y) * (bottom - PAD.top)).toFixed(1)

  let legendX = PAD.left
  const drawn = series.map(({ name, points, style = 'line' }, i) => {
    const colour = COLOURS[i % COLOURS.length]!
    const left = legendX
    legendX += 26 + 6.4 * (name?.length ?? 0)
    const line = points.map(({ x, y }) => `${px(x)},${py(y)}`).join(' ')
    const marks = points.map(({ x, y, margin }) => [
      html`<circle cx="${px(x)}" cy="${py(y)}" r="2.5"/>`,
      margin ? html`<path d="M${px(x)} ${py(y - margin)}V${py(y + margin)}"/>` : null,
    ])
    return html`<g stroke="${colour}" fill="${colour}" stroke-width="1.6">${[
      style === 'dots'
        ? null
        : html`<polyline fill="none" stroke-dasharray="${style === 'dashed' ? '5 4' : 'none'}" points="${line}"/>`,
      style === 'dots' || style === 'marked' || points.length === 1 ? marks : null,
      name
        ? html`<path d="M${left.toFixed(0)} 41h12" stroke-width="3"/><text x="${(left + 16).toFixed(0)}" y="45" stroke="none" fill="#333">${name}</text>`
        : null,
    ]}</g>\n`
  })

  return html`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${HEIGHT}" width="${width}" height="${HEIGHT}" role="img" font-family="sans-serif" font-size="12" fill="#333">
<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>
<text x="${PAD.left}" y="22" font-size="14" font-weight="bold">${title}</text>
${yScale.ticks.map(({ at, text }) => html`<path d="M${PAD.left} ${py(at)}H${width - PAD.right}" stroke="#ddd"/><text x="${PAD.left - 6}" y="${py(at)}" dy="4" text-anchor="end">${text}</text>`)}
${xScale.ticks.map(({ at, text }) => html`<text x="${px(at)}" y="${bottom + 17}" text-anchor="middle">${text}</text>`)}
<text x="${(PAD.left + width - PAD.right) / 2}" y="${HEIGHT - 9}" text-anchor="middle">${xAxis.label}</text>
<text transform="translate(16 ${(PAD.top + bottom) / 2}) rotate(-90)" text-anchor="middle">${yAxis.label}</text>
${all.length === 0 ? html`<text x="${width / 2}" y="${HEIGHT / 2}" text-anchor="middle">None in this run</text>` : drawn}</svg>\n`
}
