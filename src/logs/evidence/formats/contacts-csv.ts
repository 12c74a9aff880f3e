// Contacts as Google and Outlook export them in CSV. Each row becomes a vCard, and is read as one.
import { type CsvError, parse } from 'csv-parse/sync'
import { encodingOf } from '../../../files/text-file.ts'
import { type Found, fold } from '../ingest/item.ts'
import { asNeighbours, orProblem } from './book.ts'
import { contactItem } from './contact.ts'
import { decode } from './content-lines.ts'
import { isDayFirst, readBirthday } from './csv-dates.ts'

const MAX_ROW_LENGTH = 2 ** 20
const MAX_COLUMNS = 1000

/** A title or a note may stand above the headings. */
const MAX_LINES_ABOVE = 10

/** The columns that are read, by the letters and digits of their headings. */
const COLUMNS = {
  full: /^(display|full)?name$/,
  given: /^((first|given)name|vorname)$/,
  middle: /^(middle|additional)name$/,
  family: /^((last|family|sur)name|nachname)$/,
  NICKNAME: /^nickname$/,
  EMAIL: /^(primary|secondary)?email\d*(value|address|adresse)?$/,
  TEL: /^(mobile|home|business|work|other|primary|car|companymain)?(phone|number)\d*(value|number)?$(?<!^number\d*)|^mobile$|^(mobil)?telefon(privat|geschaftlich)?$/,
  ORG: /^(company|firma|organi[sz]ation\d*(name)?)$/,
  TITLE: /^(jobtitle|organi[sz]ation\d*title)$/,
  birthday: /^(birthday|geburtstag)$/,
  NOTE: /^notes?$/,
}
const ADDRESS_PARTS = [
  'pobox',
  'extendedaddress',
  'street|address',
  'city',
  'region|state',
  'postalcode|zipcode',
  'country',
]
const ADDRESS = new RegExp(`^(address\\d+|home|business|work|other)(${ADDRESS_PARTS.join('|')}|formatted)`)

const escaped = (text: string): string => text.replace(/[\\;,]/g, '\\$&').replace(/\r\n?|\n/g, '\\n')

class Table {
  readonly #headings: string[]
  readonly #places = new Map<RegExp, number[]>()
  readonly #read: Set<number>

  constructor(headings: string[]) {
    this.#headings = headings
      .slice(0, MAX_COLUMNS)
      .map((heading) => fold(heading).replace(/[^\p{L}\d]/gu, ''))
    for (const form of [...Object.values(COLUMNS), ADDRESS])
      this.#places.set(
        form,
        this.#headings.flatMap((heading, at) => (form.test(heading) ? at : [])),
      )
    this.#read = new Set([...this.#places.values()].flat())
  }

  /** A name, or a name and an address, is in many spreadsheets that are no address book. */
  get hasContacts(): boolean {
    const has = (...forms: RegExp[]): boolean => forms.some((form) => this.#places.get(form)!.length > 0)
    const { full, given, family, EMAIL, TEL, birthday } = COLUMNS
    const isGoogles = this.#headings.some((heading) => /^(email|phone)\d+value$/.test(heading))
    return has(given, family)
      ? has(EMAIL, TEL, birthday)
      : has(full) && (isGoogles || (has(EMAIL) && has(TEL)))
  }

  #cell(row: string[], heading: string): string {
    return row[this.#headings.indexOf(heading)]?.trim() ?? ''
  }

  /** Thunderbird gives a birthday in three cells. */
  birthdayIn(row: string[]): string {
    const [year, month, day] = ['birthyear', 'birthmonth', 'birthday'].map((heading) =>
      this.#cell(row, heading),
    )
    if (!month || !day) return this.cells(row, COLUMNS.birthday)[0] ?? ''
    return [year || '-', month.padStart(2, '0'), day.padStart(2, '0')].join('-')
  }

  /** For a colleague, Outlook gives Exchange's own name for the mailbox, and the address only in its display name. */
  #valuesIn(row: string[], form: RegExp): string[] {
    const values = this.cells(row, form)
    if (form !== COLUMNS.EMAIL || values.every((value) => !value.startsWith('/'))) return values
    const shown = ['', '2', '3'].flatMap(
      (n) => /\(([^\s()]{1,100}@[^\s()]{1,200})\)/.exec(this.#cell(row, `email${n}displayname`))?.[1] ?? [],
    )
    return [...values.filter((value) => !value.startsWith('/')), ...shown]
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
            cells
              .flatMap(([part, values]) => (names.split('|').includes(part) && values[i]?.trim()) || [])
              .join(' '),
          )
        const parts = ADDRESS_PARTS.map(partsIn)
        return parts.some(Boolean) ? parts.join(';') : `;;${partsIn('formatted')};;;;`
      }).filter((address) => /[^;]/.test(address)),
    )
  }

  /** The cells that are not read stay in the card too, so that nothing of the row is lost. */
  cardOf(row: string[], birthdayText: string): string[] {
    const first = (form: RegExp): string => escaped(this.cells(row, form)[0] ?? '')
    const { full, given, middle, family, birthday: _, ...listed } = COLUMNS
    const unread = row.flatMap((cell, at) =>
      this.#read.has(at) || !cell.trim()
        ? []
        : `X-CELL;HEADING=${this.#headings[at] ?? ''}:${escaped(cell.trim())}`,
    )
    const fields = [
      ['FN', first(full)],
      ['N', `${[family, given, middle].map(first).join(';')};;`],
      ...Object.entries(listed).flatMap(([name, form]) =>
        this.#valuesIn(row, form).map((value) => [name, escaped(value)]),
      ),
      ...this.#addresses(row).map((address) => ['ADR', address]),
      ['BDAY', escaped(birthdayText)],
    ].filter(([, value]) => value)
    return [
      'BEGIN:VCARD',
      'VERSION:3.0',
      ...fields.map((field) => field.join(':')),
      ...unread.sort(),
      'END:VCARD',
    ]
  }
}

function rowsOf(
  text: string,
  heading: string,
  onError?: (error: CsvError | undefined) => undefined,
): string[][] {
  const delimiter = [',', ';', '\t', '|'].sort((a, b) => heading.split(b).length - heading.split(a).length)[0]
  return parse(text, {
    delimiter,
    record_delimiter: ['\r\n', '\n', '\r'],
    max_record_size: MAX_ROW_LENGTH,
    ltrim: delimiter !== '\t',
    relax_quotes: true,
    relax_column_count: true,
    skip_records_with_error: true,
    on_skip: onError,
  })
}

/** Null if the file is some other table. */
export function contactsIn(path: string, file: Buffer): Found[] | null {
  const encoding = encodingOf(file)
  const whole = encoding === 'utf-8' ? decode(file) : new TextDecoder(encoding).decode(file)
  const lines = whole.slice(0, 2 ** 17).split(/\r\n?|\n/, MAX_LINES_ABOVE + 1)
  const above = lines.findIndex((line) => new Table(rowsOf(line, line)[0] ?? []).hasContacts)
  if (above < 0) return null
  const broken: Found[] = []
  const [headings = [], ...rows] = rowsOf(
    whole.slice(whole.indexOf(lines[above]!)),
    lines[above]!,
    (error) => {
      broken.push({
        where: `${path}, line ${above + Number(error?.lines)}`,
        problem: String(error?.message).slice(0, 200),
      })
    },
  )
  const table = new Table(headings)
  const birthdays = rows.map((row) => table.birthdayIn(row))
  const dayFirst = isDayFirst(birthdays)
  const cards = rows.flatMap((row, at) => {
    // Files that were joined repeat their headings.
    if (!/[\p{L}\d]/u.test(row.join()) || row.join().trim() === headings.join().trim()) return []
    const { date, guess } = readBirthday(birthdays[at]!, dayFirst)
    return orProblem(`${path}, row ${above + at + 2}`, () => {
      const item = contactItem({ lines: table.cardOf(row, date) })
      return { ...item, guess: item.guess ?? guess }
    })
  })
  return [...asNeighbours(cards), ...broken]
}
