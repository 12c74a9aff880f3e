import * as z from 'zod'
import { type Bytes, fromHex, toHex, utf8 } from '../../../core/bytes.ts'
import { sha256 } from '../../../core/hash.ts'
import { ANY_JSON, USUAL_JSON } from '../../../core/json.ts'
import { type Hex, Hex32, Hex64, Text, Uint } from '../../../runtime/shapes.ts'
import { EncError, invalidCommit, parseAs, parseJsonAs } from './errors.ts'
import { hashFields, PREFIX } from './hash.ts'
import { type Identity, isSigned, sign } from './identity.ts'

export const CLOCK_SKEW_MS = 60_000
const MAX_EXP_WINDOW_MS = 3_600_000
const MAX_TYPE_LENGTH = 256
/** Each tag costs the node two index entries. */
const MAX_TAGS = 256
const MAX_TAGS_LENGTH = 32_768

export type Tags = string[][]

/** What an author signs (§4). Erased content has its hash in its place (E8). */
export type Commit = {
  hash: Hex
  enclave: Hex
  from: Hex
  type: string
  exp: number
  tags: Tags
  sig: Hex
} & ({ content: string; content_hash?: never } | { content?: never; content_hash: Hex })

/** Tags are hashed as one text, joined by commas and brackets. With those inside a tag, a relay could split them differently (E3). */
const TagText = Text.refine((text) => !/[,[\]]/.test(text), 'must not hold "," "[" or "]"')
const Tag = z
  .array(TagText, 'must be a list of strings')
  .refine((tag) => Boolean(tag[0]), 'must start with a name')
const tagsText = (tags: Tags): string => tags.map((tag) => `[${tag.join(',')}]`).join(',')

export const EventType = Text.min(1, 'must not be empty').max(
  MAX_TYPE_LENGTH,
  `must be at most ${MAX_TYPE_LENGTH} characters`,
)

export const COMMIT_FIELDS = {
  hash: Hex32,
  enclave: Hex32,
  from: Hex32,
  type: EventType.refine((type) => type !== '*', 'must not be the wildcard'),
  content: Text,
  exp: Uint,
  tags: z
    .array(z.unknown(), 'must be a list of lists')
    .max(MAX_TAGS, `must be at most ${MAX_TAGS}`)
    .pipe(z.array(Tag))
    .refine(
      (tags) => tags.flat().join().length <= MAX_TAGS_LENGTH,
      `must be at most ${MAX_TAGS_LENGTH} characters in all`,
    )
    .default([]),
  sig: Hex64,
}
const COMMIT = z.object(COMMIT_FIELDS, 'must be an object')
const DRAFT = COMMIT.pick({ type: true, content: true, exp: true, tags: true })

/** No node can be set to take a larger commit. */
export const MAX_COMMIT_BYTES = 4 * 2 ** 20

/**
 * A sequencer refuses new content that is past the bounds on JSON. But the first release had none, and its logs must
 * replay, so here they hold only for content that is larger than any node could have taken.
 */
export function contentOf<T>(
  commit: Commit,
  schema: z.ZodType<T>,
  subject = `the ${commit.type}'s content`,
): T {
  const { content = '' } = commit
  return parseJsonAs(
    'INVALID_COMMIT',
    subject,
    schema,
    content,
    content.length > MAX_COMMIT_BYTES ? USUAL_JSON : ANY_JSON,
  )
}

type Unsigned = Pick<Commit, 'from' | 'type' | 'tags' | 'content' | 'content_hash'>

export function contentHash({ content, content_hash }: Pick<Commit, 'content' | 'content_hash'>): Bytes {
  return content === undefined ? fromHex(content_hash!) : sha256(utf8(content))
}

export function enclaveIdOf(manifest: Unsigned): Hex {
  const { from, type, tags } = manifest
  return toHex(hashFields(PREFIX.enclave, fromHex(from), type, contentHash(manifest), tagsText(tags)))
}

export function commitHash(commit: Unsigned & Pick<Commit, 'enclave' | 'exp'>): Bytes {
  const { enclave, from, type, exp, tags } = commit
  return hashFields(
    PREFIX.commit,
    fromHex(enclave),
    fromHex(from),
    type,
    contentHash(commit),
    exp,
    tagsText(tags),
  )
}

/** A Manifest gives no `enclave`: its own hash names it. */
export function signCommit(
  author: Identity,
  fields: { enclave?: Hex; type: string; content: string; exp: number; tags?: Tags },
): Commit {
  const unsigned = { ...parseAs('INVALID_COMMIT', 'the commit', DRAFT, fields), from: author.publicKey }
  const enclave = fields.enclave ?? enclaveIdOf(unsigned)
  const hash = commitHash({ ...unsigned, enclave })
  return { hash: toHex(hash), enclave, ...unsigned, sig: sign(author, hash) }
}

function checkHash(commit: Commit): void {
  const hash = toHex(commitHash(commit))
  if (hash !== commit.hash)
    throw new EncError('INVALID_HASH', `"hash" must be ${hash} for these fields (§4, E1)`)
}

export const notSigned = (): EncError =>
  new EncError('INVALID_SIGNATURE', '"sig" is not the signature of "hash" by "from"')

export function checkAuthorship(commit: Commit): void {
  checkHash(commit)
  if (!isSigned(commit)) throw notSigned()
}

/** A commit as it arrives, with its hash checked. The caller must check its signature. */
export function readClaimedCommit(value: unknown): Commit {
  const commit = parseAs('INVALID_COMMIT', 'the commit', COMMIT, value)
  checkHash(commit)
  return commit
}

/** A commit as it arrives, with its hash and signature checked. */
export function readCommit(value: unknown): Commit {
  const commit = readClaimedCommit(value)
  if (!isSigned(commit)) throw notSigned()
  return commit
}

/** E11. */
export function checkExpiry({ exp }: Commit, nowMs: number): void {
  if (exp < nowMs - CLOCK_SKEW_MS)
    throw new EncError(
      'EXPIRED',
      `the commit expired at ${exp}, and it is ${nowMs}; sign it again with a later "exp", in milliseconds`,
    )
  if (exp > nowMs + MAX_EXP_WINDOW_MS + CLOCK_SKEW_MS)
    throw new EncError('INVALID_COMMIT', `"exp" must be at most an hour ahead, and it is ${nowMs}`, {
      now: nowMs,
    })
}

/** When the content is to be erased, or Infinity. */
export function autoDeleteAt({ tags, exp }: Pick<Commit, 'tags' | 'exp'>): number {
  const times = tags.flatMap(([name, value = '']) => {
    if (name !== 'auto-delete') return []
    if (/^\d{1,16}$/.test(value) && Number(value) > exp) return Number(value)
    throw invalidCommit('the auto-delete tag must be a time in milliseconds, later than "exp"')
  })
  return Math.min(...times)
}
