import { createSigner } from '../client/client.ts'
import { OPTIONAL_FIELDS, type Op, requiredFields } from '../client/ops.ts'
import type { Progress } from '../client/write.ts'
import { type Bytes, parseHex, randomBytes, toHex } from '../core/bytes.ts'
import { USER_TAGS } from '../protocol/tags/table.ts'
import { ownerOf } from '../protocol/tags/tag.ts'
import { facts, failure, fill, h, linkTo, quiet } from './dom.ts'
import { rememberNames } from './known-names.ts'
import { input, tagForm, valuesOf } from './tag-form.ts'
import { verifiedRead } from './verified-read.ts'
import type { Tools, View } from './view.ts'

const SEED_ITEM = 'joindag-seed'

/** The page's own key. It never leaves the browser, and lasts only for this visit if storage is blocked. */
function loadSeed(): Bytes {
  const fresh = randomBytes(32)
  try {
    const kept = parseHex(localStorage.getItem(SEED_ITEM) ?? '')
    if (kept?.length === 32) return kept
    localStorage.setItem(SEED_ITEM, toHex(fresh))
  } catch {
    // Private windows may refuse storage.
  }
  return fresh
}

function describe(progress: Progress): string {
  if (progress.step === 'syncing') return 'Waiting for the node to sync…'
  if (progress.step === 'mining')
    return `Mining ${progress.bits} bits for epoch ${progress.epoch}: ${progress.tries.toLocaleString('en')} tries…`
  return `Sent. Waiting for the checkpoint of epoch ${progress.epoch}${progress.isOverdue ? ', which is overdue' : ''}…`
}

export function writeView(tools: Tools): View {
  const signer = createSigner(loadSeed())
  const stop = h('button', { type: 'button', hidden: true }, 'Stop')
  const { form } = tagForm(
    USER_TAGS.map((tag) => ({
      ...tag,
      required: requiredFields(tag),
      optional: Object.keys(tag.body).filter((name) => name in OPTIONAL_FIELDS),
    })),
    input('surplus', 'surplus: each bit doubles the work, and adds weight', {
      type: 'number',
      min: '0',
      max: '8',
      value: '1',
      required: true,
    }),
    h('button', { type: 'submit' }, 'Mine and send'),
    stop,
  )
  const result = h(
    'div',
    { 'aria-live': 'polite' },
    quiet('The page mines and signs the write. It is public, and cannot be taken back.'),
  )
  let running: AbortController | undefined

  async function write(signal: AbortSignal): Promise<void> {
    const { surplus, ...op } = valuesOf(form)
    rememberNames(Object.values(op))
    const { epoch, inclusion } = await tools.client.put(op as unknown as Op, {
      signer,
      signal,
      surplus: Number(surplus),
      onProgress: (progress) =>
        result.textContent === describe(progress) || fill(result, quiet(describe(progress))),
    })
    const { key, rank } = inclusion!.outcomes[0]!
    const outcome =
      rank === null
        ? 'It lost its join: better records left it no room.'
        : `It is number ${rank} in the value.`
    const link = h('a', { href: `#epochs/${epoch}` }, `epoch ${epoch}`)
    const { parts: read } = await verifiedRead(tools, key, { epoch })
    fill(result, h('p', {}, 'Included in ', link, `. ${outcome}`), ...read).scrollIntoView({
      block: 'nearest',
    })
  }

  stop.addEventListener('click', () => running?.abort())
  form.addEventListener('submit', async (event) => {
    event.preventDefault()
    if (running) return
    running = new AbortController()
    stop.hidden = false
    const { signal } = running
    const stopped = quiet('Stopped. A delta that was already sent may still land.')
    await write(signal).catch((error) =>
      fill(result, signal.aborted ? stopped : failure('Not written', error)),
    )
    running = undefined
    stop.hidden = true
  })

  const identity = [
    h('h3', {}, "This browser's key"),
    facts([
      ['public key', linkTo('writer', signer.publicKey, toHex(signer.publicKey))],
      ['owner', toHex(ownerOf(signer.publicKey))],
    ]),
  ]
  return {
    element: h(
      'div',
      { class: 'columns' },
      h('section', {}, h('h2', {}, 'Make a write'), form, ...identity),
      h('section', {}, h('h2', {}, 'Outcome'), result),
    ),
  }
}
