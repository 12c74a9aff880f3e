import type { Option } from 'commander'
import { type Bytes, fromHex } from '../core/bytes.ts'
import { MAX_EPOCH } from '../protocol/constants.ts'
import { type Anchor, parseAnchor } from '../protocol/epoch.ts'
import { parseWhole } from '../runtime/value-schemas.ts'
import { parsedOption } from './options.ts'

export type TrustOptions = { root?: Bytes; anchor?: Anchor }

export const epochOption = (help: string): Option =>
  parsedOption('--epoch <n>', help, (text) => parseWhole(text, 0, MAX_EPOCH))

export const rootOption = (): Option =>
  parsedOption('--root <hex>', 'verify against this trusted root', (text) => fromHex(text, 'a root', 32))

export const anchorOption = (help: string): Option => parsedOption('--anchor <anchor>', help, parseAnchor)
