import { dashed } from '../client/names.ts'
import { type Address, stateKey } from '../client/ops.ts'
import { type Bytes, parseHex } from '../core/bytes.ts'
import { Refusal } from '../core/refusal.ts'
import { TAGS } from '../protocol/tags/table.ts'
import { ownerOf, type Tag } from '../protocol/tags/tag.ts'
import { suggest } from '../runtime/suggest.ts'
import { table } from './output.ts'
import { loadSigner } from './signing-key.ts'

const usageOf = (tag: Tag): string =>
  [tag.name, ...Object.keys(tag.address).map((name) => `<${dashed(name)}>`)].join(' ')

export const NAMES_HELP = `
A 32-byte name is 64 hex digits, or any text, which stands for its SHA-256.
Other bytes are text, or hex after 0x. Put text: before text that looks like hex.`

export const KEYS_HELP = `
A key is 64 hex digits, or a tag and its names:
${table(TAGS.map((tag) => [`  ${usageOf(tag)}`, tag.summary])).join('\n')}
With no owner, pos is your own; with no epoch, an index is the head's.
${NAMES_HELP}`

/** A state key as it is typed: in hex, or as a tag and its names. */
export async function stateKeyOf(first: string, names: string[], options: { key?: string }): Promise<Bytes> {
  const tag = TAGS.find(({ name }) => name === first.toLowerCase())
  if (!tag) {
    const key = parseHex(first)
    if (key?.length === 32 && names.length === 0) return key
    const cure = /^(0x)?[0-9a-f]{8,}$/i.test(first)
      ? 'a key is 64 hex digits, with nothing after it'
      : suggest(
          first,
          TAGS.map(({ name }) => name),
        )
    throw new Refusal('USAGE', `"${first}" is neither a key nor a tag; ${cure}`)
  }
  const fields = Object.keys(tag.address)
  if (names.length === 0 && 'owner' in tag.address)
    return stateKey({ tag: 'pos', owner: ownerOf((await loadSigner(options.key)).publicKey) })
  if (names.length !== fields.length)
    throw new Refusal('USAGE', `a key of this tag is typed as: ${usageOf(tag)}`)
  return stateKey({
    ...Object.fromEntries(fields.map((field, i) => [field, names[i]])),
    tag: tag.name,
  } as Address)
}
