// The pages of a key and of a writer. Each lists its history, newest first, and every entry is proved.
import type { Entry } from '../client/history/entry.ts'
import type { Status } from '../client/node-api.ts'
import { writerKey } from '../client/ops.ts'
import { type Bytes, fromHex, toHex } from '../core/bytes.ts'
import type { Fields } from '../protocol/tags/fields.ts'
import { isUserTag, tagOf } from '../protocol/tags/table.ts'
import { type Child, facts, failure, h, linkTo, quiet, section, timeAt } from './dom.ts'
import { rememberNames } from './known-names.ts'
import { badge, isCertified, prove } from './standing.ts'
import { verifiedRead } from './verified-read.ts'
import { type Page, pageView, type Tools, type View } from './view.ts'
import { addressOf, writeRow } from './write-rows.ts'

const PAGE_ENTRIES = 25

const fieldsOf = (entry: Entry): Fields => entry as unknown as Fields

/** In `#key/HEX?to=12&name=demo`, `to` is the last epoch listed, and each `name` is shown in place of its hash. */
function parse(argument: string): { hex: string; toEpoch?: number } {
  const [hex = '', query] = argument.split('?')
  const parameters = new URLSearchParams(query)
  rememberNames(parameters.getAll('name'))
  return { hex, toEpoch: parameters.has('to') ? Number(parameters.get('to')) : undefined }
}

async function historyOf(
  tools: Tools,
  status: Status,
  { key, writer }: { key?: Bytes; writer?: Bytes },
  toEpoch?: number,
): Promise<Page & { entries: Entry[] }> {
  let oldest: number | undefined
  async function read(options: object): Promise<Entry[]> {
    const entries: Entry[] = []
    const onPruned = (epoch: number): void => {
      oldest = epoch
    }
    for await (const entry of tools.client.history(key ?? null, { writer, onPruned, toEpoch, ...options }))
      entries.push(entry)
    return entries.reverse()
  }
  const latest = await read({ last: PAGE_ENTRIES + 1 })
  // A page ends with a whole epoch, so that the next can start with the one before.
  const [cut, hasMore] = [latest.at(-1)?.epoch, latest.length > PAGE_ENTRIES]
  const later = hasMore ? latest.filter(({ epoch }) => epoch > cut!) : latest
  const entries = hasMore && later.length === 0 ? await read({ fromEpoch: cut, toEpoch: cut }) : later
  await prove(tools, entries, true)

  const rows = entries.map((entry) => {
    const write = {
      id: entry.deltaId,
      publicKey: entry.writer,
      ops: [{ key: entry.key, fields: fieldsOf(entry) }],
    }
    const claimed = entry.epoch <= (status.settledEpoch ?? -1) ? 'settled' : 'included'
    return writeRow(
      write,
      linkTo('epochs', entry.epoch, timeAt(tools.network.timeOf(entry.epoch))),
      badge(tools, entry, claimed),
    )
  })
  const here = `#${key ? 'key' : 'writer'}/${toHex((key ?? writer)!)}`
  const next = (entries.at(-1)?.epoch ?? 0) - 1
  const parts: Child[] = [
    rows.length === 0 && quiet(key ? 'Nobody has written to this key.' : 'This key has signed no write.'),
    ...rows,
    oldest !== undefined && !hasMore && quiet(`This node has no history before epoch ${oldest}.`),
    h(
      'p',
      { class: 'pager' },
      toEpoch !== undefined && h('a', { href: here }, '← Latest'),
      hasMore && next >= 0 && h('a', { href: `${here}?to=${next}` }, 'Older writes →'),
    ),
  ]
  const isSettled = entries.every((entry) =>
    tools.network.hasNotaries ? isCertified(entry) : entry.epoch <= (status.settledEpoch ?? -1),
  )
  return { parts, entries, isSettled }
}

const orFailure = (error: unknown): Page & { entries: Entry[] } => ({
  parts: [failure('The history is not shown', error)],
  entries: [],
})

export const keyView = (tools: Tools): View =>
  pageView(async (argument, status) => {
    const { hex, toEpoch } = parse(argument)
    const key = fromHex(hex, 'a key', 32)
    const tag = tagOf(key)
    const [value, history] = await Promise.all([
      verifiedRead(tools, key, {}),
      isUserTag(tag) ? historyOf(tools, status, { key }, toEpoch).catch(orFailure) : undefined,
    ])
    const [entry] = history?.entries ?? []
    const heading = h(
      'section',
      {},
      h('h2', {}, 'Key ', entry ? addressOf(key, fieldsOf(entry)) : tag?.name),
      quiet(
        tag
          ? `It holds ${tag.summary}.`
          : 'No tag has keys that start with this byte, so nothing can be written here.',
      ),
    )
    const columns = h(
      'div',
      { class: 'columns even' },
      history && section('Every write, newest first', ...history.parts),
      section('Its value', ...value.parts),
    )
    return { parts: [heading, columns], isSettled: value.isSettled && (!history || history.isSettled) }
  })

export const writerView = (tools: Tools): View =>
  pageView(async (argument, status) => {
    const { hex, toEpoch } = parse(argument)
    const writer = writerKey(hex)
    const { parts, isSettled } = await historyOf(tools, status, { writer }, toEpoch).catch(orFailure)
    const isNotary = status.notaries?.members.some(({ key }) => key === toHex(writer))
    const heading = section(
      'Writer',
      facts([['public key', toHex(writer)]]),
      quiet(
        'A writer is the key that signed a write. Each write here is proved, though the node could leave one out.',
      ),
      isNotary && h('p', {}, linkTo('notaries', writer, 'This key is a notary too.')),
    )
    return { parts: [heading, section('Its writes, newest first', ...parts)], isSettled }
  })
