// Birthdays as Outlook writes them, and as a spreadsheet leaves them.
import { DAY_MS } from '../rules/payloads.ts'

const NUMERIC = /^(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)\b/
const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec']
/** A spreadsheet counts days from here. */
const DAY_ZERO = Date.UTC(1899, 11, 30)

/** Outlook writes a date in its user's order. One day above 12 in the file tells which, and dots mean day first. */
export function isDayFirst(dates: string[]): boolean | undefined {
  const parsed = dates.map((date) => NUMERIC.exec(date)).filter((date) => date !== null)
  if (parsed.some((date) => Number(date[3]) > 12)) return false
  return parsed.some((date) => Number(date[1]) > 12 || date[2] === '.') || undefined
}

/** Two digits leave the century open, so such a year is dropped. */
const dateOf = (year: string, month: unknown, day: unknown): string =>
  [year.length === 4 ? year : '-', ...[month, day].map((part) => String(part).padStart(2, '0'))].join('-')

/** The date as a vCard has it, and what had to be guessed. Outlook's 0/0/00 is no date. */
export function readBirthday(text: string, dayFirst: boolean | undefined): { date: string; guess?: string } {
  const [, first, , second, year = ''] = NUMERIC.exec(text) ?? []
  if (first) {
    if (!Number(first)) return { date: '' }
    const date = dayFirst ? dateOf(year, second, first) : dateOf(year, first, second)
    if (dayFirst !== undefined || Number(first) === Number(second)) return { date }
    const cure = 'if the day comes first, write it as YYYY-MM-DD and ingest the file again'
    return { date, guess: `the birthday ${text.slice(0, 20)} was read with the month first; ${cure}` }
  }
  if (/^\d{5}(\.0+)?$/.test(text))
    return { date: new Date(DAY_ZERO + Number(text) * DAY_MS).toISOString().slice(0, 10) }
  const month = MONTHS.findIndex((name) => text.toLowerCase().includes(name)) + 1
  const day = /(?<!\d)\d\d?(?!\d)/.exec(text)?.[0]
  return { date: month && day ? dateOf(/\d{4}/.exec(text)?.[0] ?? '', month, day) : text }
}
