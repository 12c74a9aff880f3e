import { formatNumber, html, type Markup } from './markup.ts'

const HEIGHT = 330
const PAD = { left: 66, right: 22, top: 58, bottom: 46 }
/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#888888']
const MAX_POINTS = 500
/** About the width of a letter, since an SVG that is made without a browser cannot measure its text. */
const LETTER_WIDTH = 6.4
const LEGEND_TOP = 41
const LEGEND_ROW_HEIGHT = 16
const MAX_TILTED_LETTERS = 16
const LANE_HEIGHT = 4

/** A stretch of the x axis to shade, or one place on it if `from` equals `to`. */
export interface Mark {
  /** Marks of one name share an entry in the legend, and so should share a colour. */
  name: string
  colour: string
  from: number
  to: number
}

export interface Axis {
  label: string
  isLog?: boolean
  /** The axis goes at least this far, so that a small figure looks small. */
  reaches?: number
  /** Names for the places 0, 1, 2 and so on. */
  names?: string[]
  /** How many of the names there is room to show. */
  mostNames?: number
  /** Only the x axis shows these. */
  marks?: readonly Mark[]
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

const clipped = (text: string, most: number): string =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text

interface LegendEntry {
  text: string
  x: number
  y: number
}

/** Places the names in rows, and starts a new row where one is full. An empty name takes no room. */
function legendOf(names: readonly string[], width: number): LegendEntry[] {
  let [x, y] = [PAD.left, LEGEND_TOP]
  return names.map((name) => {
    const text = clipped(name, Math.floor((width - PAD.left - 20) / LETTER_WIDTH))
    const length = text ? 26 + LETTER_WIDTH * text.length : 0
    if (text && x > PAD.left && x + length > width) [x, y] = [PAD.left, y + LEGEND_ROW_HEIGHT]
    x += length
    return { text, x: Math.round(x - length), y }
  })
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
  const marks = xAxis.marks ?? []
  const markNames = [...new Set(marks.map(({ name }) => name))]
  const legend = legendOf([...series.map(({ name = '' }) => name), ...markNames], width)
  const top = PAD.top + (legend.at(-1)?.y ?? LEGEND_TOP) - LEGEND_TOP + LANE_HEIGHT * markNames.length
  const bottom = top + HEIGHT - PAD.top - PAD.bottom
  // Names that would run into each other are tilted, and the plot grows to hold them.
  const longest = Math.max(0, ...xScale.ticks.map(({ text }) => text.length))
  const isTilted =
    xAxis.names !== undefined && longest * LETTER_WIDTH * xScale.ticks.length > width - PAD.left - PAD.right
  const height =
    bottom +
    PAD.bottom +
    (isTilted ? Math.round(0.7 * LETTER_WIDTH * Math.min(longest, MAX_TILTED_LETTERS)) : 0)
  const px = (x: number): string => (PAD.left + xScale.share(x) * (width - PAD.left - PAD.right)).toFixed(1)
  const py = (y: number): string => (bottom - yScale.share(y) * (bottom - top)).toFixed(1)

  const label = ({ text, x, y }: LegendEntry): Markup =>
    html`<text x="${x + 16}" y="${y + 4}" stroke="none" fill="#333">${text}</text>`
  // Shades blend where marks overlap, so each name also has a solid lane of its own above the plot.
  const shaded = markNames.map((name, lane) => {
    const own = marks.filter((mark) => mark.name === name)
    const entry = legend[series.length + lane]!
    const laneTop = top - LANE_HEIGHT * (lane + 1)
    const shapes = own.map(({ from, to }) =>
      from === to
        ? html`<path d="M${px(from)} ${laneTop}V${bottom}" stroke="${own[0]!.colour}" stroke-width="1.5" stroke-dasharray="3 3"/>`
        : html`<path d="M${px(from)} ${top}H${px(to)}V${bottom}H${px(from)}Z" opacity=".16"/><path d="M${px(from)} ${laneTop}H${px(to)}v${LANE_HEIGHT - 1}H${px(from)}Z"/>`,
    )
    return html`<g data-mark="${name}" fill="${own[0]!.colour}">${shapes}<path d="M${entry.x + 1} ${entry.y - 5}h10v10h-10Z"/>${label(entry)}</g>\n`
  })
  const xTicks = xScale.ticks.map(({ at, text }) =>
    isTilted
      ? html`<text transform="translate(${px(at)} ${bottom + 14}) rotate(-45)" text-anchor="end">${clipped(text, MAX_TILTED_LETTERS)}</text>`
      : html`<text x="${px(at)}" y="${bottom + 17}" text-anchor="middle">${text}</text>`,
  )
  const drawn = series.map(({ name, points, style = 'line' }, i) => {
    const colour = COLOURS[i % COLOURS.length]!
    const entry = legend[i]!
    const line = points.map(({ x, y }) => `${px(x)},${py(y)}`).join(' ')
    const dots = points.map(({ x, y, margin }) => [
      html`<circle cx="${px(x)}" cy="${py(y)}" r="2.5"/>`,
      margin ? html`<path d="M${px(x)} ${py(y - margin)}V${py(y + margin)}"/>` : null,
    ])
    return html`<g stroke="${colour}" fill="${colour}" stroke-width="1.6">${[
      style === 'dots'
        ? null
        : html`<polyline fill="none" stroke-dasharray="${style === 'dashed' ? '5 4' : 'none'}" points="${line}"/>`,
      style === 'dots' || style === 'marked' || points.length === 1 ? dots : null,
      name ? html`<path d="M${entry.x} ${entry.y}h12" stroke-width="3"/>${label(entry)}` : null,
    ]}</g>\n`
  })

  return html`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" role="img" font-family="sans-serif" font-size="12" fill="#333">
<title>${title}</title><rect width="100%" height="100%" fill="#fff"/>
<text x="${PAD.left}" y="22" font-size="14" font-weight="bold">${title}</text>
${yScale.ticks.map(({ at, text }) => html`<path d="M${PAD.left} ${py(at)}H${width - PAD.right}" stroke="#ddd"/><text x="${PAD.left - 6}" y="${py(at)}" dy="4" text-anchor="end">${text}</text>`)}
${xTicks}${shaded}
<text x="${(PAD.left + width - PAD.right) / 2}" y="${height - 9}" text-anchor="middle">${xAxis.label}</text>
<text transform="translate(16 ${(top + bottom) / 2}) rotate(-90)" text-anchor="middle">${yAxis.label}</text>
${all.length === 0 ? html`<text x="${width / 2}" y="${height / 2}" text-anchor="middle">None in this run</text>` : drawn}</svg>\n`
}
