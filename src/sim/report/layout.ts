// The parts and the look that the reports of a run and of a sweep share.
import { html, Markup, type Part, styledPage } from '../../runtime/markup.ts'
import { type Axis, plot, type Series } from '../../runtime/plot.ts'

/** A plot this wide fits a phone at its own size, so its text stays legible. A desktop shows three abreast. */
const PLOT_WIDTH = 330

const STYLE = new Markup(`
h1{font-size:1.1rem;margin:0 0 .6rem}h2{font-size:1.2rem;margin:2.2rem 0 .6rem}
.verdict{border-left:6px solid #009e73;background:#009e731c;padding:.8rem 1rem;border-radius:6px}
.verdict.broken{border-color:#d55e00;background:#d55e001c}
.verdict h2{font-size:1.5rem;line-height:1.25;margin:0}.verdict p{margin:.4rem 0 0}
.figures{display:grid;grid-template-columns:repeat(auto-fit,minmax(9rem,1fr));gap:.6rem;margin:1rem 0}
.figures div{border:1px solid #8884;border-radius:6px;padding:.6rem .7rem}
.figures dd{margin:0}.figures b{font-size:1.35rem;display:block}.figures dt,.figures small{font-size:.85rem;opacity:.8}
.facts{display:grid;grid-template-columns:max-content 1fr;gap:.3rem 1rem}.facts dt{font-weight:600}.facts dd{margin:0}
.incidents{list-style:none;padding:0}
.incidents li{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(24rem,100%),1fr));gap:.2rem 1rem;align-items:center;margin:.5rem 0}
.track{background:#8883;border-radius:3px}.track i{display:block;height:.6rem;min-width:3px;border-radius:3px}
.plots{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(20rem,100%),1fr));gap:1rem;align-items:start}
.plots svg{max-width:28rem}.plots svg text{fill:CanvasText}.plots svg>rect{fill:#8881}.plots svg>path{stroke:#8884}
.stacks{font-size:.85rem}@media(min-width:48.01rem){.stacks :is(th,td){padding-inline:.45rem}}summary{cursor:pointer}
@media(prefers-color-scheme:dark){.plots g[stroke]{filter:brightness(1.4)}}
code{background:#8882;padding:.1rem .3rem;border-radius:4px}`)

export function reportPage(title: string, ...body: Part[]): string {
  return styledPage(title, STYLE, body)
}

export function verdict(isBroken: boolean, headline: string, ...details: (Part | false)[]): Markup {
  const paragraphs = details.map((detail) => (detail ? html`<p>${detail}</p>` : null))
  return html`<section class="verdict${isBroken ? ' broken' : ''}"><h2>${headline}</h2>${paragraphs}</section>\n`
}

export interface Figure {
  name: string
  value: string
  note?: string
}

export function figureTiles(figures: readonly Figure[]): Markup {
  const tiles = figures.map(
    ({ name, value, note = '' }) =>
      html`<div><dt>${name}</dt><dd><b>${value}</b><small>${note}</small></dd></div>\n`,
  )
  return html`<dl class="figures">${tiles}</dl>`
}

export function section(heading: string, ...body: Part[]): Markup {
  return html`<section><h2>${heading}</h2>\n${body}</section>\n`
}

export type Chart = [title: string, xAxis: Axis, yAxis: Axis, series: Series[]]

/** Draws the charts that have points, and names those that have none. */
export function plotGrid(charts: readonly Chart[]): Markup {
  const empty: string[] = []
  const plots = charts.map(([title, xAxis, yAxis, series]) => {
    if (series.some(({ points }) => points.length > 0)) return plot(title, xAxis, yAxis, series, PLOT_WIDTH)
    empty.push(title.toLowerCase())
    return null
  })
  return html`<div class="plots">${plots}</div>${empty.length > 0 ? html`<p>Nothing to plot for: ${empty.join('; ')}.</p>` : null}`
}
