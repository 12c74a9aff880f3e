import { setFlagsFromString } from 'node:v8'

/**
 * With memory to spare, V8 lets garbage reach three times the live heap before it collects. A program that runs
 * for months should stay near what it needs. This is for the commands alone: a library leaves its host's heap be.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--heap-growing-percent=40')
}
