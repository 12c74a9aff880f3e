// Splits a calendar or an address book into its items, as lines that ical.js can parse, so that one broken item
// costs only itself. It also brings vCard 2.1, which ical.js does not read, up to 3.0.
import { encodingOf } from '../../../files/text-file.ts'

const MAX_DEPTH = 8

export interface Block {
  /** In upper case, such as VEVENT. */
  name: string
  /** Where it begins in the file. */
  line: number
  /** From its BEGIN to its END, unfolded. */
  lines: string[]
  isWhole: boolean
  /** The fields of the VCALENDAR around it that bear on its items, by their names in upper case. BEGIN is its first line's number. */
  calendar: Record<string, string>
}

const CALENDAR_FIELD = /^(METHOD|X-WR-TIMEZONE|X-WR-CALNAME|X-OWNER)[;:]/i

/** A line's value, as it is written. */
export const valueIn = (line: string): string => line.slice(colonIn(line) + 1).trim()

/** An item's own lines, without its BEGIN and END, or the alarms and other items inside it. */
export function ownLines({ lines }: Pick<Block, 'lines'>): string[] {
  let depth = 0
  return lines.filter((line) => {
    const change = line.startsWith('BEGIN:') ? 1 : line.startsWith('END:') ? -1 : 0
    depth += change
    return depth === 1 && change === 0
  })
}

/**
 * Text that does not decode is read as Windows-1252. But where it is said to be UTF-8, or has more of UTF-8's letters
 * than stray bytes, only the stray bytes are lost. `stream` avoids a bug in Node 20's decoder for Windows-1252.
 */
export function decode(bytes: Buffer, declared?: string): string {
  try {
    const decoder = new TextDecoder(declared ?? 'utf-8', { fatal: true })
    return decoder.decode(bytes, { stream: true }) + decoder.decode()
  } catch {
    const text = bytes.toString()
    const [strays, letters] = [/\ufffd/g, /[^\0-\x7f\ufffd]/g].map((kind) => text.match(kind)?.length ?? 0)
    const isUtf8 = declared ? /^utf-?8$/i.test(declared) && letters! > 0 : letters! > 0 && letters! >= strays!
    return isUtf8
      ? text.replaceAll('\ufffd', '')
      : new TextDecoder('windows-1252').decode(bytes, { stream: true })
  }
}

/** The first release read a whole value as Windows-1252 for one stray byte. This gives such text as it is read now. */
export function redecoded(text: string): string {
  const letters = decode(Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)), 'windows-1252')
  // The byte of a no-break space became a plain space.
  const bytes = [...text.replace(/(?<=[\xc2-\xef]) /g, '\xa0')].map((letter) => letters.indexOf(letter))
  return bytes.includes(-1) || !/[\xc2-\xef][^\0-\x7f]/.test(text) ? text : decode(Buffer.from(bytes))
}

/** Where a line's name and parameters end. */
function colonIn(line: string): number {
  for (let at = 0, isQuoted = false; at < line.length; at++) {
    if (line[at] === '"') isQuoted = !isQuoted
    else if (line[at] === ':' && !isQuoted) return at
  }
  return -1
}

const isQuotedPrintable = (line: string): boolean =>
  /[;=]QUOTED-PRINTABLE/i.test(line.slice(0, Math.max(0, colonIn(line))))

/** Each character is a byte here, since exporters fold lines in the middle of a UTF-8 sequence. */
function* unfold(bytes: string): Generator<[line: string, number: number]> {
  let parts: string[] = []
  let first = 1
  let isQuoted = false
  let number = 0
  // Match lines one at a time: an array of a large file's lines would be many times its size.
  for (const [, line = ''] of bytes.matchAll(/(?!$)([^\r\n]*)(?:\r{0,3}\n|\r|$)/g)) {
    number++
    if (isQuoted && parts.at(-1)!.endsWith('=') && !/^END:VCARD/i.test(line))
      parts.push(parts.pop()!.slice(0, -1), line)
    else if (/^[ \t]/.test(line) && parts.length > 0) parts.push(line.slice(1))
    else if (line) {
      if (parts.length > 0) yield [parts.join(''), first]
      ;[parts, first, isQuoted] = [[line], number, isQuotedPrintable(line)]
    }
  }
  if (parts.length > 0) yield [parts.join(''), first]
}

function normalise(line: string, isRecoded: boolean): string {
  const colon = colonIn(line)
  const head = line.slice(0, Math.max(0, colon))
  const isPlain = !/;[^=;]*(;|$)|CHARSET=|QUOTED-PRINTABLE/i.test(head.replace(/"[^"]*"/g, ''))
  if (colon < 0 || isPlain) return /[\x80-\xff]/.test(line) ? decode(Buffer.from(line, 'latin1')) : line
  const [name, ...given] = head.match(/(?:[^;"]|"[^"]*")+/g) ?? ['']
  const isQuoted = isQuotedPrintable(line)
  const charset = isRecoded && !isQuoted ? undefined : /CHARSET="?([\w-]+)/i.exec(head)?.[1]
  const raw = line.slice(colon + 1)
  const bytes = isQuoted
    ? raw.replace(/=([0-9a-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
    : raw
  const parameters = given
    .filter((parameter) => !/^CHARSET=|QUOTED-PRINTABLE$/i.test(parameter))
    .map((parameter) => (parameter.includes('=') ? parameter : `TYPE=${parameter}`))
  const value = decode(Buffer.from(bytes, 'latin1'), charset).replace(/\r\n?|\n/g, '\\n')
  return `${decode(Buffer.from([name, ...parameters].join(';'), 'latin1'))}:${value}`
}

/** The components of a file, but for the VCALENDAR around them. */
export function* blocksOf(file: Buffer): Generator<Block> {
  const encoding = encodingOf(file)
  const isRecoded = encoding !== 'utf-8'
  const bytes = (isRecoded ? Buffer.from(new TextDecoder(encoding).decode(file)) : file).toString('latin1')
  let block: Block | undefined
  let depth = 0
  let calendar: Block['calendar'] = {}
  // Files that were joined have a byte-order mark at each seam.
  for (const [raw, number] of unfold(bytes.replace(/\xef\xbb\xbf(?=BEGIN)/gi, '').trimStart())) {
    const [, edge, name] = /^(BEGIN|END):([\w-]+)\s*$/i.exec(raw)?.map((part) => part.toUpperCase()) ?? []
    const isAgent = edge !== undefined && /^AGENT[;:]/i.test(block?.lines.at(-1) ?? '')
    const isItem = ['VCALENDAR', 'VEVENT', 'VTODO', 'VCARD', 'VTIMEZONE'].includes(name!)
    if (block && ((isItem && edge === 'BEGIN' && !isAgent) || name === 'VCALENDAR' || depth > MAX_DEPTH)) {
      yield block
      block = undefined
    }
    if (!block && edge === 'BEGIN' && name !== 'VCALENDAR')
      [block, depth] = [{ name: name!, line: number, lines: [], isWhole: false, calendar }, 0]
    if (name === 'VCALENDAR') calendar = { BEGIN: String(number) }
    const field = block ? undefined : CALENDAR_FIELD.exec(raw)?.[1]
    if (field) calendar[field.toUpperCase()] = valueIn(normalise(raw, isRecoded))
    if (!block) continue
    block.lines.push(edge ? `${edge}:${name}` : normalise(raw, isRecoded).trimEnd())
    if (edge) depth += edge === 'BEGIN' ? 1 : -1
    if (depth > 0) continue
    yield { ...block, isWhole: name === block.name }
    block = undefined
  }
  if (block) yield block
}
