import { Refusal } from '../../core/refusal.ts'
import { parsed, type Schema } from '../../runtime/value-schemas.ts'
import { listSetting, setting } from '../../service/setting.ts'
import type { RemoteWitness } from './host/gatherer.ts'
import type { WitnessedLog } from './host/witness.ts'
import { parseKeyName, parseKeyWith } from './rules/keys.ts'

/** In the data directory. */
export const WITNESS_FILES = { key: 'witness.key', store: 'witness' } as const

export function parseWitness(text: string): RemoteWitness {
  const [key, address = ''] = parseKeyWith('witness', text)
  const url = /^https?:\/\/[^?#]+$/i.test(address) && URL.canParse(address) ? new URL(address) : undefined
  if (url && !url.username && !url.password)
    return { key, url: url.href.replace(/(\/add-checkpoint)?\/*$/, '') }
  throw new Refusal(
    'BAD_VALUE',
    'must be VKEY=URL, with a URL such as https://witness.example.org/v1/witness',
  )
}

/** A key's name is its log's origin, but for a few logs such as Go's checksum database. */
export function parseWitnessedLog(text: string): WitnessedLog {
  const [key, origin] = parseKeyWith('log', text)
  return { key, origin: origin || key.name }
}

/** The setting keeps the text as it was given, once `parse` has accepted it. */
export const checkedBy = (parse: (text: string) => unknown): Schema<string> =>
  parsed((text) => {
    parse(text)
    return text
  })

export const WITNESS_SETTINGS = {
  witnessLogs: listSetting(
    '--witness-log <vkey>',
    'cosign the checkpoints of this C2SP log; add =ORIGIN if its key has another name',
    checkedBy(parseWitnessedLog),
  ),
  witnessName: setting<string | null>(
    '--witness-name <name>',
    "the name in this node's cosignatures, if not one made from its key",
    parsed(parseKeyName),
    null,
    { needs: 'witnessLogs' },
  ),
}
