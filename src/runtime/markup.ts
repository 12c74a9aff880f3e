/** Text that is already markup. Anything else that goes into `html` is escaped. */
export class Markup {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

export type Part = Markup | string | number | null | readonly Part[]

function render(part: Part): string {
  if (part instanceof Markup) return part.text
  if (Array.isArray(part)) return part.map(render).join('')
  return String(part ?? '').replace(/[&<>"']/g, (letter) => `&#${letter.charCodeAt(0)};`)
}

export function html(literals: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(literals.map((literal, i) => literal + render(parts[i] ?? null)).join(''))
}

export function formatNumber(value: number | null): string {
  if (value === null) return '–'
  return (Math.abs(value) >= 100 ? Math.round(value) : Number(value.toPrecision(3))).toLocaleString('en', {
    maximumFractionDigits: 6,
  })
}

/** On a phone, a table with more columns than this shows each row as a block of labelled cells. */
const MAX_PHONE_COLUMNS = 3

export function tableOf([head, ...rows]: readonly (readonly string[])[]): Markup {
  const cells = (row: readonly string[]): Markup[] =>
    row.map((cell, i) => html`<td data-label="${head![i]!}">${cell}</td>`)
  return html`<div class="wide"><table class="${head!.length > MAX_PHONE_COLUMNS ? 'stacks' : 'narrow'}"><thead><tr>${head!.map((cell) => html`<th>${cell}</th>`)}</tr></thead>
<tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>\n`)}</tbody></table></div>`
}

const STYLE = new Markup(`:root{color-scheme:light dark}
body{font:15px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem;overflow-wrap:anywhere}
svg{width:100%;height:auto;border-radius:6px}.wide{overflow-x:auto;margin:1rem 0}
table{border-collapse:collapse;font-variant-numeric:tabular-nums;overflow-wrap:normal}
th,td{padding:.15rem .8rem;border-bottom:1px solid #8884;text-align:right}th:first-child,td:first-child{text-align:left}
.stacks td+td{white-space:nowrap}
@media(max-width:48rem){table{width:100%;overflow-wrap:anywhere}th,td{padding:.15rem .3rem}.narrow td+td{min-width:5.5rem}
.stacks,.stacks tbody,.stacks tr{display:block}.stacks thead{display:none}.stacks tr{border-bottom:1px solid #8884;padding:.4rem 0}
.stacks td{display:flex;justify-content:space-between;gap:1rem;border:0;padding:0}.stacks td:first-child{font-weight:600}
.stacks td+td::before{content:attr(data-label);white-space:normal;text-align:left;opacity:.8}}`)

/** A whole page that loads nothing and runs nothing. */
export function page(title: string, ...body: Part[]): string {
  return styledPage(title, null, body)
}

/** The same, with more rules of CSS. */
export function styledPage(title: string, style: Markup | null, body: Part): string {
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${title}</title><style>${STYLE}${style}</style></head>
<body><h1>${title}</h1>\n${body}</body></html>\n`.text
}
