import { formatNumber } from '../../runtime/markup.ts'

export const counted = (count: number, noun: string): string =>
  `${formatNumber(count)} ${noun}${count === 1 ? '' : 's'}`

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const

/** A time in the largest unit that it fills. */
export function duration(ms: number): string {
  const [unit, size] = UNITS.find(([, unitMs]) => ms >= unitMs) ?? ['ms', 1]
  return `${formatNumber(ms / size)} ${unit}`
}

/** A plug-in goes by its file's name, since its folder means nothing to whoever is sent the report. */
export const adversaryName = (kind: string): string => kind.replace(/.*[\\/]/, '')
