// The chain has only the hash of a name such as "chat". The page shows the name where this browser has typed it.
import { nameOf } from '../client/names.ts'
import { toHex } from '../core/bytes.ts'
import { attempt } from '../core/refusal.ts'
import { RecentMap } from '../runtime/recent-map.ts'

const ITEM = 'joindag-names'
const MAX_LENGTH = 64
/** The names that joindag itself uses, and those of its first example. */
const COMMON = ['files', 'demo', 'chat']
const names = new RecentMap<string, string>(256)

function add(texts: readonly string[]): void {
  for (const text of [...texts, ...COMMON]) {
    const hash = attempt(() => nameOf(text))
    if (hash instanceof Uint8Array && text.length < MAX_LENGTH && !/\p{C}/u.test(text))
      names.set(toHex(hash), text)
  }
}

try {
  add(localStorage.getItem(ITEM)?.split('\n') ?? [])
} catch {
  // Private windows may refuse storage.
  add([])
}

export function rememberNames(texts: readonly string[]): void {
  add(texts)
  try {
    localStorage.setItem(ITEM, [...names.values()].join('\n'))
  } catch {
    // They then last for this visit.
  }
}

export const knownName = (value: unknown): string | undefined =>
  value instanceof Uint8Array && value.length === 32 ? names.get(toHex(value)) : undefined
