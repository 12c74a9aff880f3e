import type { Option } from 'commander'
import { notaryKeys } from '../files/network-file.ts'
import { parseGiven } from '../files/value-schemas.ts'
import { repeatedOption } from './options.ts'

export const notaryOption = (help: string): Option => repeatedOption('--notary <key>', help)

/** Each flag may hold one key, or several with commas between them. */
export const notariesGiven = (given: string[]): string[] =>
  parseGiven('--notary', notaryKeys, given.join(','))
