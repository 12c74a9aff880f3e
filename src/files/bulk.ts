import { channel } from 'node:diagnostics_channel'
import type { Bytes } from '../core/bytes.ts'

const LARGE_BYTES = 2 ** 18

/** It fires for each large block that passes through this process. The commands then loosen their hold on the heap. */
export const BULK = channel('joindag:bulk')

export function noteBulk(block: Bytes | null): void {
  if (block && block.length >= LARGE_BYTES) BULK.publish(null)
}
