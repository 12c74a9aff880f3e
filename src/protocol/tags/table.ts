import type { Bytes } from '../../core/bytes.ts'
import { CMDIDX, SCHEMAIDX, SIG, SIGIDX } from './system.ts'
import type { Tag, UserTag } from './tag.ts'
import { CMD, CMDVOTE, IDX, KEEP, LOG, OBJ, POS, PTR, SCHEMA, SCHEMAVOTE, TOP } from './user.ts'

// Code that serves every tag sees fields by name only, so the table forgets each tag's own types.
const userTags: unknown[] = [OBJ, LOG, TOP, KEEP, CMD, CMDVOTE, SCHEMA, SCHEMAVOTE, PTR, POS, IDX]
const systemTags: unknown[] = [SIG, CMDIDX, SCHEMAIDX, SIGIDX]

export const USER_TAGS = userTags as readonly UserTag[]
export const TAGS = [...userTags, ...systemTags] as readonly Tag[]

const byId = new Map(TAGS.map((tag) => [tag.id, tag]))

export function tagOf(key: Bytes): Tag | undefined {
  return byId.get(key[0]!)
}

export function isUserTag(tag: Tag | undefined): tag is UserTag {
  return tag !== undefined && 'lift' in tag
}
