// What a TZID means: an IANA or Windows name, a zone that the file defines, a label from a menu, or an offset.
import { findIana } from 'windows-iana'
import { Refusal } from '../../../core/refusal.ts'
import { fold } from '../ingest/item.ts'
import { isZone, toWall } from '../time/zones.ts'
import type { Block } from './content-lines.ts'

/** So many zones of one file are worked out. */
const MAX_ZONES = 1000

/** Labels and short forms that name no city. Those that several zones share, such as BST and IST, are not here. */
const LABELS: [RegExp, string][] = [
  [/^(z|utc|gmt|zulu|coordinated universal time|greenwich mean time)$/, 'UTC'],
  [/^(e[sd]?t$|eastern\b(?! (europe|africa|austr)))/, 'America/New_York'],
  [/^(c[sd]?t$|central( standard| daylight)?( time\b|$))/, 'America/Chicago'],
  [/^(m[sd]?t$|mountain\b)/, 'America/Denver'],
  [/^(p[sd]?t$|pacific\b)/, 'America/Los_Angeles'],
  [/^atlantic\b/, 'America/Halifax'],
  [/^(ak[sd]t$|alaska)/, 'America/Anchorage'],
  [/^(hst$|hawaii)/, 'Pacific/Honolulu'],
  [/^indiana\b/, 'America/Indiana/Indianapolis'],
  [/^newfoundland/, 'America/St_Johns'],
  [/^(cest$|mes?z$|central europe|mitteleurop)/, 'Europe/Berlin'],
  [/^(eest$|eastern europe)/, 'Europe/Athens'],
  [/^western europe/, 'Europe/Lisbon'],
  [/^(british summer|gmt (standard|daylight))/, 'Europe/London'],
  [/^(ae[sd]t$|australian eastern)/, 'Australia/Sydney'],
  [/^jst$/, 'Asia/Tokyo'],
]
const OFFSET = /^\(?\s*(?:utc|gmt)?\s*([+\u2212-])(\d\d?)(?:[:.]?(\d\d))?\s*\)?/

/** A label in another language is placed by its offset, if it says that the zone has summer time or lies in Europe. */
const BY_OFFSET: [RegExp, Record<number, string>][] = [
  [
    /canad|kanad|daylight/,
    {
      [-480]: 'America/Los_Angeles',
      [-420]: 'America/Denver',
      [-360]: 'America/Chicago',
      [-300]: 'America/New_York',
      [-240]: 'America/Halifax',
    },
  ],
  [/^(?!.*(afri|monrovia|reykjavik|casablanca))\D*\p{L}{4}|daylight/u, { 60: 'Europe/Berlin' }],
  [/lond|lis[bs]|daylight/, { 0: 'Europe/London' }],
]

const plain = (id: string): string => id.replace(/\\(.)/g, '$1').replaceAll('"', '').trim()

const standardOffsetOf = (zone: string): number =>
  Math.min(...[Date.UTC(2024, 0), Date.UTC(2024, 6)].map((at) => toWall(at, zone) - at)) / 60_000

function fixedZone(minutes: number): string {
  const digits = String(100 * Math.floor(Math.abs(minutes) / 60) + (Math.abs(minutes) % 60)).padStart(4, '0')
  const offset = (minutes < 0 ? '-' : '+') + digits
  const part = ['DTSTART:19700101T000000', `TZOFFSETFROM:${offset}`, `TZOFFSETTO:${offset}`]
  return [
    'BEGIN:VTIMEZONE',
    `TZID:${offset}`,
    'BEGIN:STANDARD',
    ...part,
    'END:STANDARD',
    'END:VTIMEZONE',
  ].join('\r\n')
}

/** Such as "(UTC-06:00) Central Time (US & Canada)". Its offset is the winter's, so its words count first. */
function zoneOfLabel(label: string): string | undefined {
  const text = fold(label)
    .replace(/^(tzone:\/\/microsoft\/|us[-_ ])/, '')
    .replace(/^\((utc|gmt)\)(?=.)/, '+0')
  const [stated = '', sign, hours, minutes = 0] = OFFSET.exec(text) ?? []
  const offset = sign ? (sign === '+' ? 1 : -1) * (60 * Number(hours) + Number(minutes)) : undefined
  const words = text.slice(stated.length).trim()
  const cities = Intl.supportedValuesOf('timeZone').filter((zone) =>
    new RegExp(`\\b${fold(zone).replace(/.*\//, '').replaceAll('_', '[ _]')}\\b`).test(words),
  )
  const inWindows = words
    .replace(/( standard| daylight| summer)? time.*/, '')
    .replace(/\b\w/g, (first) => first.toUpperCase())
  const named = [
    ...cities,
    ...findIana(`${inWindows} Standard Time`, '001'),
    ...LABELS.filter(([form]) => form.test(words)).map(([, zone]) => zone),
  ].filter(isZone)
  if (offset === undefined) return named[0]
  const fitting = named.find((zone) => [0, 60].includes(offset - standardOffsetOf(zone)))
  return (
    fitting ??
    BY_OFFSET.find(([form, zones]) => form.test(words) && zones[offset])?.[1][offset] ??
    (Math.abs(offset) <= 14 * 60 ? fixedZone(offset) : undefined)
  )
}

/** A name that the system knows beats the file's definition, which may lack the zone's history. */
export class Zones {
  readonly #defined = new Map<string, string>()
  readonly #found = new Map<string, string | undefined>()

  define({ lines }: Block): void {
    const id = lines.find((line) => /^TZID[;:]/i.test(line))?.replace(/^[^:]*:/, '')
    if (!id || this.#defined.get(plain(id)) === lines.join('\r\n')) return
    this.#defined.set(plain(id), lines.join('\r\n'))
    this.#found.delete(plain(id))
  }

  #search(id: string): string | undefined {
    // Some exporters put a path before the name.
    const tails = [3, 2].map((count) => id.split('/').slice(-count).join('/'))
    const known = [id, ...tails].filter((name) =>
      /^(UTC|GMT|[A-Z]{3}\d[A-Z]{3}|[\w+-]+(\/[\w+-]+)+)$/i.test(name),
    )
    // The system takes BST for Bangladesh, and only some versions of it take an offset for a name.
    const isBare = /^([A-Z]{3}|BEGIN:.*|[+\u2212-].*)$/i.test(id) && !/^[CEW]ET$/.test(id)
    const names = [...findIana(id, '001'), ...known, this.#defined.get(id), ...(isBare ? [] : [id])]
    return names.find((name) => name && isZone(name)) ?? zoneOfLabel(id.slice(0, 200))
  }

  /** Undefined if it is unknown. */
  lookUp(given: string): string | undefined {
    const id = plain(given)
    if (!this.#found.has(id) && this.#found.size < MAX_ZONES) this.#found.set(id, this.#search(id))
    return this.#found.get(id)
  }

  find(id: string): string {
    const zone = this.lookUp(id)
    if (zone) return zone
    throw new Refusal(
      'BAD_ITEM',
      `its time zone "${id.slice(0, 100)}" is unknown, and the file does not define it`,
    )
  }
}
