import type { Option } from 'commander'
import { notaryKeys } from '../net/network-text.ts'
import { parseGiven } from '../runtime/value-schemas.ts'
import { repeatedOption } from './options.ts'

export const notaryOption = (help: string): Option => repeatedOption('--notary <key>', help)

/** Each flag may hold one key, or several with commas between them. */
export const notariesGiven = (given: string[]): string[] =>
  parseGiven('--notary', notaryKeys, given.join(','))
