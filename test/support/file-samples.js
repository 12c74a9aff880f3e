// Small archives, photos and messages, made byte by byte so that they can be made wrong.
import { crc32, deflateRawSync } from 'node:zlib'

/** Little-endian numbers, each as a pair of its width and its value. */
const packed = (...fields) =>
  Buffer.concat(
    fields.map(([width, value]) => {
      const bytes = Buffer.alloc(width)
      bytes.writeUIntLE(value, 0, width)
      return bytes
    }),
  )

/** `files` are [name, content, lies]: a lie replaces the entry's `size`, `crc` or `flags`. */
export function zipOf(files) {
  const [bodies, entries] = [[], []]
  let offset = 0
  for (const [path, content, lies] of files) {
    const [name, bytes] = [Buffer.from(path), Buffer.from(content)]
    const [data, { size = bytes.length, crc = crc32(bytes), flags = 0 } = {}] = [deflateRawSync(bytes), lies]
    const shared = packed(
      [2, 20],
      [2, flags],
      [2, 8],
      [4, 0],
      [4, crc],
      [4, data.length],
      [4, size],
      [2, name.length],
      [2, 0],
    )
    entries.push(packed([4, 0x02014b50], [2, 20]), shared, packed([6, 0], [4, 0], [4, offset]), name)
    bodies.push(Buffer.concat([packed([4, 0x04034b50]), shared, name, data]))
    offset += bodies.at(-1).length
  }
  const directory = Buffer.concat(entries)
  const end = packed(
    [4, 0x06054b50],
    [4, 0],
    [2, files.length],
    [2, files.length],
    [4, directory.length],
    [4, offset],
    [2, 0],
  )
  return Buffer.concat([...bodies, directory, end])
}

/** A TIFF directory that is to lie at `start`. Each tag has text, a list of fractions, or one number. */
function directoryOf(tags, start) {
  const [fields, values] = [[], []]
  let at = start + 6 + 12 * tags.length
  for (const [tag, value] of tags) {
    const isText = typeof value === 'string'
    const bytes = isText ? Buffer.from(`${value}\0`) : packed(...[value].flat(2).map((number) => [4, number]))
    const [type, count] = isText ? [2, bytes.length] : Array.isArray(value) ? [5, value.length] : [4, 1]
    fields.push(
      packed([2, tag], [2, type], [4, count]),
      bytes.length > 4 ? packed([4, at]) : Buffer.concat([bytes], 4),
    )
    if (bytes.length > 4) at += values[values.push(bytes) - 1].length
  }
  return Buffer.concat([packed([2, tags.length]), ...fields, packed([4, 0]), ...values])
}

/** A JPEG with EXIF and no picture, taken at 52° 21.6′ N, 2° 42.6′ W. */
export function photoOf(time, offset) {
  const exif = directoryOf([[0x9003, time], ...(offset ? [[0x9011, offset]] : [])], 38)
  const degrees = (whole, tenths) => [
    [whole, 1],
    [tenths, 10],
    [0, 1],
  ]
  const gps = directoryOf(
    [
      [1, 'N'],
      [2, degrees(52, 216)],
      [3, 'W'],
      [4, degrees(2, 426)],
    ],
    38 + exif.length,
  )
  const first = directoryOf(
    [
      [0x8769, 38],
      [0x8825, 38 + exif.length],
    ],
    8,
  )
  const segment = Buffer.concat([Buffer.from('Exif\0\0II*\0\x08\0\0\0'), first, exif, gps])
  return Buffer.concat([
    Buffer.of(0xff, 0xd8, 0xff, 0xe1),
    packed([2, segment.length + 2]).reverse(),
    segment,
    Buffer.of(0xff, 0xd9),
  ])
}

export const messageOf = (subject, body, ...headers) =>
  [
    ...headers,
    'From: =?UTF-8?Q?Zo=C3=AB_Roe?= <zoe@example.org>',
    'To: "Me" <me@example.org>, Team: ada@example.org;',
    'Date: Mon, 4 Jan 2027 09:30:00 +0100',
    `Subject: ${subject}`,
    '',
    body,
    '',
  ].join('\n')

export const mailboxOf = (...messages) =>
  messages.map((message) => `From 1@xxx Mon Jan 04 08:30:00 +0000 2027\n${message}\n`).join('')

export const GOOGLE_CSV = `First Name,Middle Name,Last Name,Nickname,Organization Name,Organization Title,Birthday,Notes,Labels,E-mail 1 - Label,E-mail 1 - Value,Phone 1 - Label,Phone 1 - Value,Address 1 - Label,Address 1 - Formatted,Address 1 - Street,Address 1 - City
Zoë,,Roe,Zo,Mill & Co,Baker,1975-08-09,"Likes rye,
and tea",* myContacts,* Home,zoe@example.org ::: zr@example.net,Mobile,+44 20 7946 0000,Home,"4 Row
Ludlow",4 Row,Ludlow
Ada,B.,King,,,,--12-10,,* myContacts,,,Home,555-0100,,,,
,,,,Corner Shop,,,,* myContacts,,,Work,555-0199,,,,
`

export const OUTLOOK_CSV = `"Title","First Name","Middle Name","Last Name","Company","Job Title","Home Street","Home City","Home Phone","Mobile Phone","Birthday","E-mail Address","E-mail Type","E-mail 2 Address"\r
"","Zoë","","Roe","Mill & Co","Baker","4 Row","Ludlow","","+44 20 7946 0000","8/9/1975","zoe@example.org","SMTP","zr@example.net"\r
"Dr","Ada","B.","King","","","","","555-0100","","12/25/1980","","",""\r
"","","","","Corner Shop","","","","555-0199","","0/0/00","","",""\r
`
