import { getHeapStatistics, setFlagsFromString } from 'node:v8'
import { BULK } from '../files/bulk.ts'

const GROWTH_PERCENT = 40
/** Each block leaves megabytes of buffers behind, which count towards the heap's limit. With less room, collecting takes a third of a transfer. */
const TRANSFER = { roomBytes: 128e6, forMs: 5000 }

const letHeapGrow = (percent: number): void =>
  setFlagsFromString(`--heap-growing-percent=${Math.ceil(percent)}`)

/**
 * With memory to spare, V8 lets garbage reach three times the live heap before it collects. A program that runs
 * for months should stay near what it needs. This is for the commands alone: a library leaves its host's heap be.
 */
export function keepHeapSmall(): void {
  let loosened: NodeJS.Timeout | undefined
  function tighten(): void {
    loosened = undefined
    letHeapGrow(GROWTH_PERCENT)
  }
  tighten()
  BULK.subscribe(() => {
    if (!loosened)
      letHeapGrow(Math.max(GROWTH_PERCENT, (100 * TRANSFER.roomBytes) / getHeapStatistics().used_heap_size))
    loosened = loosened?.refresh() ?? setTimeout(tighten, TRANSFER.forMs).unref()
  })
}

/**
 * As `keepHeapSmall`, and also stops V8's young generation from growing to 48 MB, at some cost in speed. Call it
 * before large modules are loaded.
 */
export function keepHeapTiny(): void {
  keepHeapSmall()
  setFlagsFromString('--semi-space-growth-factor=1')
}
