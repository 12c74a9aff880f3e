import type { Bytes } from '../bytes.ts'
import type { HashBackend } from './backend.ts'
import { loadOptional } from './optional.ts'

/** One engine of native/module.c, which describes each function. */
export interface Engine {
  /** It is there only if the processor has SHA instructions. */
  hash?(memory: Bytes, length: number): void
  climb(prefix: Bytes, infix: Bytes, cells: Bytes, climbs: Uint32Array): void
  search(inner: Bytes, outer: Bytes, nonce: Bytes, bits: number, first: number, count: number): number
}

/** OpenSSL hashes as quickly, but takes longer to call. Up to this length, that matters more than a copy does. */
const SHORT_BYTES = 4096

const wholeUpTo = (most: number, value: number): number => Math.min(most, Math.max(0, Math.ceil(value) || 0))

/** An engine as a back end. What it cannot hash, or gains nothing on, goes to `single`. */
export function engineHash(name: string, { hash, climb, search }: Engine, single: HashBackend): HashBackend {
  // Handing a small array to C would make V8 move it off its heap, which costs more than the hash.
  const memory = new Uint8Array(SHORT_BYTES)
  const digest = memory.subarray(0, 32)
  return {
    name,
    hash(data) {
      if (!hash || data.length > SHORT_BYTES) return single.hash(data)
      memory.set(data)
      hash(memory, data.length)
      const result = new Uint8Array(32)
      result.set(digest)
      return result
    },
    climb: ({ prefix, infix }, cells, climbs) => climb(prefix, infix, cells, climbs),
    search({ inner, outer, nonce, bits }, first, count) {
      // A caller's budget of work may be any number, and the kernel takes whole ones.
      const failed = search(
        inner,
        outer,
        nonce,
        wholeUpTo(257, bits),
        first,
        wholeUpTo(2 ** 32 - first, count),
      )
      return failed < Math.min(count, 2 ** 32 - first) ? first + failed : null
    },
  }
}

/** The native kernel's engines, fastest first. One is null if the kernel is not built, or the processor lacks its instructions. */
export function nativeHashes(single: () => HashBackend): Record<string, () => HashBackend | null> {
  const load = (name: string): HashBackend | null => {
    const engine = loadOptional<Record<string, Engine>>('#native')?.[name]
    return engine ? engineHash(name, engine, single()) : null
  }
  return Object.fromEntries(['avx512', 'sha-ni', 'avx2', 'armv8'].map((name) => [name, () => load(name)]))
}
