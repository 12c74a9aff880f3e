// Kept apart from options.ts, so that a command with no such option does not wait for zod to load.
import type { Option } from 'commander'
import { parseWhole } from '../runtime/value-schemas.ts'
import { parsedOption } from './options.ts'

/** An option that takes a whole number. `unlimited` is a word that stands for Infinity. */
export function wholeOption(
  flags: string,
  help: string,
  least: number,
  most = Number.MAX_SAFE_INTEGER,
  unlimited?: string,
): Option {
  return parsedOption(flags, help, (text) => parseWhole(text, least, most, unlimited))
}
