// One box for everything. A hash could be several things, and a name could be under several tags, so each is looked up.

import type { Status } from '../client/node-api.ts'
import { type Address, stateKey } from '../client/ops.ts'
import { type Bytes, parseHex, toHex } from '../core/bytes.ts'
import { attempt } from '../core/refusal.ts'
import { TAGS, tagOf, USER_TAGS } from '../protocol/tags/table.ts'
import { count, h, linkTo, quiet, section } from './dom.ts'
import { pageView, type Tools, type View } from './view.ts'

interface Hit {
  href: string
  text: string
}

/** The keys that some words could name: "demo chat", "demo/chat", "log demo chat", or a published file's name. */
function keysNamed(query: string): { key: Bytes; words: readonly string[] }[] {
  const words = (query.match(/"[^"]*"|[^\s/]+/g) ?? []).map((word) => word.replace(/^"(.*)"$/, '$1'))
  const readings = [
    ...TAGS.filter(({ name }) => name === words[0]).map((tag) => ({ tag, names: words.slice(1) })),
    ...USER_TAGS.flatMap((tag) => [words, [query]].map((names) => ({ tag, names }))),
    ...USER_TAGS.filter(({ name }) => name === 'ptr').map((tag) => ({ tag, names: ['files', query] })),
  ]
  const found = readings.flatMap(({ tag, names }) => {
    const fields = Object.keys(tag.address)
    const address = { tag: tag.name, ...Object.fromEntries(fields.map((field, at) => [field, names[at]])) }
    const key = fields.length === names.length && attempt(() => stateKey(address as Address))
    return key instanceof Uint8Array ? [[toHex(key), { key, words: [tag.name, ...names] }] as const] : []
  })
  return [...new Map(found).values()]
}

async function hitsOfName({ client }: Tools, query: string): Promise<Hit[]> {
  const named = keysNamed(query)
  const reads = await client.getMany(named.map(({ key }) => key))
  return named.flatMap(({ key, words: [tag, ...names] }, at) => {
    const parameters = new URLSearchParams(names.map((name) => ['name', name]))
    const text = `The key ${[tag, ...names].join(' ')}, with ${count(reads[at]!.records.length, 'record')}`
    return reads[at]!.value ? { href: `#key/${toHex(key)}?${parameters}`, text } : []
  })
}

async function hitsOfHash(
  { client, node, network }: Tools,
  hash: Bytes,
  { notaries }: Status,
): Promise<Hit[]> {
  const hex = toHex(hash)
  const [delta, read, written, epochs] = await Promise.all([
    node.delta(hash),
    client.get(hash),
    client.latest(null, { writer: hash, onPruned() {} }).catch(() => null),
    node.recentEpochs(),
  ])
  const isNotary =
    notaries?.members.some(({ key }) => key === hex) || network.succession?.first.keys.includes(hex)
  const epoch = epochs.findLast(({ id, root }) => [id, root].map(toHex).includes(hex))?.epoch
  return [
    delta && { href: `#delta/${hex}`, text: `A delta of epoch ${delta.epoch}` },
    read.value && { href: `#key/${hex}`, text: `A key with the tag ${tagOf(hash)?.name}` },
    isNotary && { href: `#notaries/${hex}`, text: 'A notary' },
    written && { href: `#writer/${hex}`, text: `A writer, last seen in epoch ${written.epoch}` },
    epoch !== undefined && { href: `#epochs/${epoch}`, text: `Epoch ${epoch}` },
  ].filter((hit) => typeof hit === 'object' && hit !== null)
}

export const searchView = (tools: Tools): View =>
  pageView(async (argument, status) => {
    const query = new URLSearchParams(`q=${argument}`).get('q')!.trim()
    const hash = /^(0x)?[0-9a-f]{64}$/i.test(query) ? parseHex(query) : null
    const epoch = /^(?:epoch |#)?(\d[\d,]{0,12})$/i.exec(query)?.[1]?.replaceAll(',', '')
    const hits = [
      ...(epoch && Number(epoch) <= status.open.epoch
        ? [{ href: `#epochs/${epoch}`, text: `Epoch ${epoch}` }]
        : []),
      ...(hash ? await hitsOfHash(tools, hash, status) : []),
      ...(await hitsOfName(tools, query)),
    ]
    // The search stays out of the browser's history, so that Back does not come here and leave again.
    if (hits.length === 1 && location.hash === `#search/${argument}`) location.replace(hits[0]!.href)
    const help = hash
      ? h(
          'p',
          {},
          'No delta, key, writer or notary here has that hash. ',
          linkTo('key', hash, 'Prove that the key is absent'),
          '.',
        )
      : quiet(
          epoch
            ? `Epoch ${epoch} has not begun: epoch ${status.open.epoch} is open.`
            : /^(0x)?[0-9a-f]{8,70}$/i.test(query)
              ? 'An id or a key must be whole, with 64 hex digits.'
              : 'The chain has only the hashes of names, so a name must be whole and exact. A log needs its scope and its topic, as in "demo chat". A published file needs only its name.',
        )
    const list = h('ul', {}, ...hits.map(({ href, text }) => h('li', {}, h('p', {}, h('a', { href }, text)))))
    return {
      parts: [
        section(
          `${hits.length > 0 ? 'Found' : 'Nothing found'} for "${query.slice(0, 200)}"`,
          hits.length > 0 ? list : help,
        ),
      ],
    }
  })
