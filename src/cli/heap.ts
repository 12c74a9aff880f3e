import { setFlagsFromString } from 'node:v8'

/**
 * With memory to spare, V8 lets garbage reach three times the live heap before it collects. A program that runs
 * for months should stay near what it needs. This is for the commands alone: a library leaves its host's heap be.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=40')
}

/**
 * As `keepHeapSmall`, and also stops V8's young generation from growing to 48 MB, at some cost in speed. Call it
 * before large modules are loaded.
 */
export function keepHeapTiny(): void {
  keepHeapSmall()
  setFlagsFromString('--semi-space-growth-factor=1')
}
