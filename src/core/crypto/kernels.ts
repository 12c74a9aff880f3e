import type { HashBackend } from './backend.ts'
import { nativeHashes } from './native.ts'
import { wasmHash } from './wasm.ts'

/** What `#kernel` means under Node: the back ends that hash several messages at once, fastest first. */
export function kernels(single: () => HashBackend): Record<string, () => HashBackend | null> {
  return { ...nativeHashes(single), wasm: () => wasmHash(single()) }
}
