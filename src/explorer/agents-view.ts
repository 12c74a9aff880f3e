import { fromHex } from '../core/bytes.ts'
import { codeOf } from '../core/refusal.ts'
import { checkBundle } from '../logs/attest/client/bundle.ts'
import { AttestationClient } from '../logs/attest/client/client.ts'
import type { Row } from '../logs/attest/rules/row.ts'
import { rootDigest } from '../logs/attest/rules/signed.ts'
import { verifiedAnchor } from './anchors-view.ts'
import { type Child, download, failure, fill, h, quiet, shortHash, table } from './dom.ts'
import { input, valuesOf } from './tag-form.ts'
import type { Tools, View } from './view.ts'

const SHOWN = 20
const HEADINGS = ['Row', 'Card', 'Version', 'Composed', 'Hash', 'Token and proof', 'Anchor']

export function agentsView(tools: Tools): View {
  const log = new AttestationClient(tools.node)
  const submit = h('button', { type: 'submit' }, 'Look up and verify')
  const form = h('form', {}, input('agent', 'agent id', { required: true }), submit)
  const hint = quiet('Each row is checked here, not by the node.')
  const result = h('div', { 'aria-live': 'polite', class: 'scroll', tabindex: 0 }, hint)
  let running = new AbortController()

  function anchorCell(agent: string, index: number, signal: AbortSignal): Child {
    const cell = h('span', {}, 'waiting…')
    log.get(agent, { index, anchored: true, signal }).then(
      async (bundle) => {
        const shown = await verifiedAnchor(tools, 'attestations', rootDigest(bundle.root), bundle.anchor!)
        fill(cell, shown, ' ', download(bundle, `attestation-${index}.json`, 'Save'))
      },
      (error) => fill(cell, codeOf(error) === 'NOT_ANCHORED' ? 'none' : failure('Not verified', error)),
    )
    return cell
  }

  async function rowOf(agent: string, { log_index: index }: Row, signal: AbortSignal): Promise<Child[]> {
    try {
      const { entry, isBackfill } = checkBundle(await log.get(agent, { index, signal }))
      const composed = entry.composed_at + (isBackfill ? ' (backfill)' : '')
      const verdict = h('span', { class: 'good' }, '✓ verified')
      const hash = shortHash(fromHex(entry.content_hash))
      return [
        index,
        entry.card_kind,
        entry.version,
        composed,
        hash,
        verdict,
        anchorCell(agent, index, signal),
      ]
    } catch (error) {
      return [index, '', '', '', '', failure('Do not trust this row', error), '']
    }
  }

  async function lookUp(agent: string, signal: AbortSignal): Promise<Child[]> {
    const rows: Child[][] = []
    for await (const row of log.history(agent, { signal }))
      if (rows.push(await rowOf(agent, row, signal)) === SHOWN) break
    if (rows.length === 0) return [quiet('The log has no row for that agent.')]
    const more = rows.length === SHOWN ? ` These are the latest ${SHOWN}.` : ''
    return [
      table(HEADINGS, rows),
      quiet(`The signing keys, and that no row is left out, are this node's word.${more}`),
    ]
  }

  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    running.abort()
    running = new AbortController()
    const { signal } = running
    fill(result, quiet('Verifying…'))
    const parts = await lookUp(valuesOf(form).agent ?? '', signal).catch((error) => [
      failure('No answer', error),
    ])
    if (!signal.aborted) fill(result, ...parts)
  })

  return {
    element: h(
      'div',
      { class: 'columns even' },
      h('section', {}, h('h2', {}, "An agent's attested cards"), form),
      h('section', { class: 'wide' }, h('h2', {}, 'History, newest first'), result),
    ),
  }
}
