import type * as z from 'zod'
import { formatEndpoint, parseEndpoint } from '../client/endpoint.ts'
import { listOf, parsed, someText } from '../runtime/value-schemas.ts'

export interface Setting<T> {
  /** The flag, with its placeholder. Without one it is a switch, which `--no-` turns off. */
  flag: string
  help: string
  schema: z.core.$ZodType<T>
  fallback: T
  /** The flag may be repeated. */
  isList?: boolean
  /** The word for a default of Infinity. */
  unlimited?: string
  /** In a config file it is relative to that file. */
  isPath?: boolean
  /** The name of another setting, without which this one would do nothing. */
  needs?: string
}

export function setting<T>(
  flag: string,
  help: string,
  schema: z.core.$ZodType<T>,
  fallback: T,
  more: Partial<Setting<T>> = {},
): Setting<T> {
  return { flag, help, schema, fallback, ...more }
}

export type SettingsOf<Table extends Record<string, Setting<unknown>>> = {
  [Name in keyof Table]: Table[Name]['fallback']
}

/** A text that is unset by default. */
export const textSetting = (
  flag: string,
  help: string,
  more: Partial<Setting<string | null>>,
): Setting<string | null> => setting(flag, help, someText, null, more)

export const listSetting = <T>(
  flag: string,
  help: string,
  item: z.core.$ZodType<T>,
  more: Partial<Setting<T[]>> = {},
): Setting<T[]> => setting(flag, help, listOf(item), [], { isList: true, ...more })

export const MOST = Number.MAX_SAFE_INTEGER
export const endpoint = parsed((text) => formatEndpoint(parseEndpoint(text)))
