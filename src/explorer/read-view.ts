import type { ReadOptions } from '../client/client.ts'
import { type Address, stateKey } from '../client/ops.ts'
import type { Bytes } from '../core/bytes.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import { parseAnchor } from '../protocol/epoch.ts'
import { TAGS } from '../protocol/tags/table.ts'
import { failure, fill, h, linkTo, quiet } from './dom.ts'
import { rememberNames } from './known-names.ts'
import { input, tagForm, valuesOf } from './tag-form.ts'
import { verifiedRead } from './verified-read.ts'
import type { Tools, View } from './view.ts'

const BY_KEY = { name: 'any key', summary: 'a key as 64 hex digits', required: ['key'] }

function queryOf({ at, anchor, key, ...address }: Record<string, string>): [Bytes, ReadOptions] {
  const trusted = anchor === undefined ? undefined : parseAnchor(anchor)
  const epoch = trusted?.epoch ?? (at === undefined ? undefined : Number(at))
  rememberNames(Object.values(address))
  return [stateKey(key ?? (address as unknown as Address)), { epoch, root: trusted?.root }]
}

export function readView(tools: Tools): View {
  const tags = TAGS.map(({ name, summary, address }) => ({ name, summary, required: Object.keys(address) }))
  const { form, set } = tagForm(
    [...tags, BY_KEY],
    input('at', 'as of epoch (optional)', { type: 'number', min: '0', max: '4294967295' }),
    input('anchor', 'trusted anchor (optional)'),
    h('button', { type: 'submit' }, 'Read and verify'),
  )
  const result = h(
    'div',
    { 'aria-live': 'polite' },
    quiet('Names are plain text, or 64 hex digits. The proof is checked here, not by the node.'),
  )
  let turn = 0
  let linked = ''

  async function read(): Promise<void> {
    const mine = ++turn
    const query = attempt(() => queryOf(valuesOf(form)))
    fill(result, quiet('Verifying…'))
    const parts =
      query instanceof Refusal
        ? [failure('Cannot read that', query)]
        : (await verifiedRead(tools, ...query)).parts
    const link =
      !(query instanceof Refusal) && h('p', {}, linkTo('key', query[0], "This key's page, with its history"))
    if (mine === turn) fill(result, ...parts, link).scrollIntoView({ block: 'nearest' })
  }
  form.addEventListener('submit', (event) => {
    event.preventDefault()
    void read()
  })

  return {
    element: h(
      'div',
      { class: 'columns' },
      h('section', {}, h('h2', {}, 'Look up a key'), form),
      h('section', {}, h('h2', {}, 'Answer'), result),
    ),
    update(_status, _epochs, key) {
      if (key === linked) return
      linked = key
      if (!key) return
      set({ tag: BY_KEY.name, key })
      void read()
    },
  }
}
