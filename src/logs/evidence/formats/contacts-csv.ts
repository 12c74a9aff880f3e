// Contacts as Google and Outlook export them in CSV. Each row becomes a vCard, and is read as one.
import { parse } from 'csv-parse/sync'
import { encodingOf } from '../../../files/text-file.ts'
import type { Found } from '../ingest/item.ts'
import { asNeighbours, orProblem } from './book.ts'
import { contactItem } from './contact.ts'
import { decode } from './content-lines.ts'

const MAX_ROW_LENGTH = 2 ** 20
const MAX_COLUMNS = 1000

/** The columns that are read, by their headings in lower case. */
const COLUMNS = {
  full: /^(name|display name)$/,
  given: /^(first|given) name$/,
  middle: /^(middle|additional) name$/,
  family: /^(last|family) name$/,
  NICKNAME: /^nickname$/,
  EMAIL: /^e-?mail( \d+)?( - value| address)$|^(primary|secondary) email$/,
  TEL: /^phone \d+ - value$|^(mobile|home|business|work|other|primary|car|company main) (phone|number)( \d)?$/,
  ORG: /^(company|organization( \d+ -)?( name)?)$/,
  TITLE: /^(job title|organization( \d+ -)? title)$/,
  birthday: /^birthday$/,
  NOTE: /^notes$/,
}
const ADDRESS =
  /^(address \d+ -|home|business|other) (po box|extended address|street|city|region|state|postal code|country|formatted)/
const ADDRESS_PARTS = [
  'po box',
  'extended address',
  'street',
  'city',
  'region state',
  'postal code',
  'country',
]
const DATE = /^(\d\d?)([/.-])(\d\d?)\2(\d{4}|\d\d)\b/

const escaped = (text: string): string => text.replace(/[\\;,]/g, '\\$&').replace(/\r\n?|\n/g, '\\n')

/** Outlook writes a date in its user's order. One day above 12 in the file tells which, and dots mean day first. */
function isDayFirst(dates: string[]): boolean {
  const parsed = dates.map((date) => DATE.exec(date)).filter((date) => date !== null)
  if (parsed.some((date) => Number(date[3]) > 12)) return false
  return parsed.some((date) => Number(date[1]) > 12 || date[2] === '.')
}

function birthdayOf(text: string, dayFirst: boolean): string {
  const [, first, , second, year = ''] = DATE.exec(text) ?? []
  if (!first) return text
  const [month, day] = (dayFirst ? [second!, first] : [first, second!]).map((part) => part.padStart(2, '0'))
  // Two digits leave the century open. The year is dropped, rather than guessed.
  return `${year.length === 4 ? year : '-'}-${month}-${day}`
}

class Table {
  readonly #headings: string[]
  readonly #places = new Map<RegExp, number[]>()

  constructor(headings: string[]) {
    this.#headings = headings.slice(0, MAX_COLUMNS).map((heading) => heading.trim().toLowerCase())
    for (const form of [...Object.values(COLUMNS), ADDRESS])
      this.#places.set(
        form,
        this.#headings.flatMap((heading, at) => (form.test(heading) ? at : [])),
      )
  }

  /** A name alone is in many spreadsheets that are no address book. */
  get hasContacts(): boolean {
    const has = (...forms: RegExp[]): boolean => forms.some((form) => this.#places.get(form)!.length > 0)
    const { full, given, family, EMAIL, TEL, birthday } = COLUMNS
    return has(full, given, family) && (has(EMAIL, TEL) || (has(given) && has(birthday)))
  }

  /** Google puts several values in one cell. */
  cells(row: string[], form: RegExp): string[] {
    return this.#places
      .get(form)!
      .flatMap((at) => (row[at] ?? '').split(':::').map((value) => value.trim()))
      .filter(Boolean)
  }

  #addresses(row: string[]): string[] {
    const addresses = new Map<string, [part: string, values: string[]][]>()
    for (const at of this.#places.get(ADDRESS)!) {
      const [, owner, part] = ADDRESS.exec(this.#headings[at]!)!
      addresses.set(owner!, [...(addresses.get(owner!) ?? []), [part!, (row[at] ?? '').split(':::')]])
    }
    return [...addresses.values()].flatMap((cells) =>
      Array.from({ length: Math.min(20, Math.max(...cells.map(([, values]) => values.length))) }, (_, i) => {
        const partsIn = (names: string): string =>
          escaped(
            cells.flatMap(([part, values]) => (names.includes(part) && values[i]?.trim()) || []).join(' '),
          )
        const parts = ADDRESS_PARTS.map(partsIn)
        return parts.some(Boolean) ? parts.join(';') : `;;${partsIn('formatted')};;;;`
      }).filter((address) => /[^;]/.test(address)),
    )
  }

  cardOf(row: string[], dayFirst: boolean): string[] {
    const first = (form: RegExp): string => this.cells(row, form)[0] ?? ''
    const { full, given, middle, family, birthday, ...listed } = COLUMNS
    const fields = [
      ['FN', escaped(first(full))],
      ['N', `${[family, given, middle].map((form) => escaped(first(form))).join(';')};;`],
      ...Object.entries(listed).flatMap(([name, form]) =>
        this.cells(row, form).map((value) => [name, escaped(value)]),
      ),
      ...this.#addresses(row).map((address) => ['ADR', address]),
      ['BDAY', escaped(birthdayOf(first(birthday), dayFirst).replace(/.*-00-00$/, ''))],
    ]
    return [
      'BEGIN:VCARD',
      'VERSION:3.0',
      ...fields.filter(([, value]) => value).map((field) => field.join(':')),
      'END:VCARD',
    ]
  }
}

/** Null if the file is some other table. */
export function contactsIn(path: string, file: Buffer): Found[] | null {
  const encoding = encodingOf(file)
  const whole = encoding === 'utf-8' ? decode(file) : new TextDecoder(encoding).decode(file)
  const text = whole.replace(/^\s*(sep=.\s*\n)?/i, '')
  const heading = /.*/.exec(text.slice(0, 2 ** 16))![0]
  const delimiter = [',', ';', '\t'].sort((a, b) => heading.split(b).length - heading.split(a).length)[0]
  const broken: Found[] = []
  const rowsOf = (csv: string): string[][] =>
    parse(csv, {
      delimiter,
      record_delimiter: ['\r\n', '\n', '\r'],
      max_record_size: MAX_ROW_LENGTH,
      ltrim: delimiter !== '\t',
      relax_quotes: true,
      relax_column_count: true,
      skip_records_with_error: true,
      on_skip: (error) =>
        void broken.push({
          where: `${path}, line ${error?.lines}`,
          problem: String(error?.message).slice(0, 200),
        }),
    })
  const table = new Table(rowsOf(heading)[0] ?? [])
  if (!table.hasContacts) return null
  const rows = rowsOf(text)
  const dayFirst = isDayFirst(rows.flatMap((row) => table.cells(row, COLUMNS.birthday)))
  const cards = rows.flatMap((row, at) =>
    // Files that were joined repeat their headings.
    row.some((cell) => cell.trim()) && row.join().trim() !== rows[0]!.join().trim()
      ? orProblem(`${path}, row ${at + 1}`, () => contactItem({ lines: table.cardOf(row, dayFirst) }))
      : [],
  )
  return [...asNeighbours(cards), ...broken]
}
