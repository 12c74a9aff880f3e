import type { Bytes } from '../../core/bytes.ts'
import { CMDIDX, SCHEMAIDX, SIG, SIGIDX } from './system.ts'
import type { Tag, UserTag } from './tag.ts'
import { CMD, CMDVOTE, IDX, KEEP, LOG, OBJ, POS, PTR, SCHEMA, SCHEMAVOTE, TOP } from './user.ts'

const USER = {
  obj: OBJ,
  log: LOG,
  top: TOP,
  keep: KEEP,
  cmd: CMD,
  cmdvote: CMDVOTE,
  schema: SCHEMA,
  schemavote: SCHEMAVOTE,
  ptr: PTR,
  pos: POS,
  idx: IDX,
}
const SYSTEM = { sig: SIG, cmdidx: CMDIDX, schemaidx: SCHEMAIDX, sigidx: SIGIDX }

/** Each tag's own types, by its name. */
export type UserTags = typeof USER
export type Tags = UserTags & typeof SYSTEM

// Code that serves every tag sees fields by name only, so these lists forget those types.
export const USER_TAGS = Object.values<unknown>(USER) as readonly UserTag[]
export const TAGS = Object.values<unknown>({ ...USER, ...SYSTEM }) as readonly Tag[]

const byId = new Map(TAGS.map((tag) => [tag.id, tag]))

export function tagOf(key: Bytes): Tag | undefined {
  return byId.get(key[0]!)
}

export function isUserTag(tag: Tag | undefined): tag is UserTag {
  return tag !== undefined && 'lift' in tag
}
