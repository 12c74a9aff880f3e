// Seeded changes to a valid input: to its bytes, its lines, or the values in its JSON.

/** Returns a function that gives a whole number below its argument. */
export function randomFrom(seed) {
  let state = seed >>> 0
  return (below) => {
    state = (state + 0x6d2b79f5) >>> 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return Math.floor((((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32) * below)
  }
}

export const pick = (random, items) => items[random(items.length)]

const BYTES = [0, 1, 0x17, 0x1b, 0x5b, 0x7f, 0x80, 0x9b, 0x9f, 0xbb, 0xd8, 0xff]
const WORDS = [
  ...'"\'\\:;,=[]{}&*!|>%#-\t\n\r\0',
  '\n ',
  '=\n',
  '\ufeff',
  '9999999999',
  '-1',
  '0',
  '1e999',
  '__proto__',
  'constructor',
  '*a',
  '&a ',
  '<<: ',
  '? ',
  '- ',
  '!!binary ',
]
const VALUES = [
  null,
  true,
  0,
  -1,
  1.5,
  2 ** 32,
  2 ** 48,
  2 ** 53 - 1,
  1e308,
  '',
  '*',
  '\ud800',
  '__proto__',
  'constructor',
  '0'.repeat(64),
  'f'.repeat(64),
  [],
  {},
  [[]],
  { toString: 1 },
]

export function mutateBytes(random, seed, others, words = []) {
  let bytes = Buffer.from(seed)
  for (let left = 1 + random(4); left > 0; left--) {
    const at = random(bytes.length + 1)
    const end = Math.min(bytes.length, at + 1 + random(pick(random, [4, 40, 400])))
    const splice = (piece, to = end) =>
      Buffer.concat([bytes.subarray(0, at), Buffer.from(piece), bytes.subarray(to)])
    const other = Buffer.from(pick(random, others))
    const from = random(other.length)
    bytes = pick(random, [
      () => splice([bytes[at] ^ (1 << random(8))], at + 1),
      () => splice([pick(random, BYTES)], at + 1),
      () => splice([random(256)], at + 1),
      () => splice(Buffer.alloc(Math.min(8, end - at), pick(random, [0, 0xff])), at + Math.min(8, end - at)),
      () => splice([]),
      () => bytes.subarray(0, random(8) ? bytes.length : at),
      () => splice(pick(random, [...WORDS, ...words]), at),
      () => splice(pick(random, [...WORDS, ...words]).repeat(random(20) ? 2 : 5000), at),
      () => splice(Buffer.concat(Array(random(20) ? 2 : 300).fill(bytes.subarray(at, end)))),
      () => splice(other.subarray(from, from + end - at)),
    ])()
  }
  return bytes
}

/** Text that is JSON or hex is changed as that, so that the parser behind it is reached. */
export function mutateValue(random, value) {
  if (typeof value === 'string' && random(4)) {
    if (/^([0-9a-f]{2})+$/.test(value))
      return mutateBytes(random, Buffer.from(value, 'hex'), [value]).toString('hex')
    if (/^\{.*\}$/.test(value) && random(4)) return JSON.stringify(mutateValue(random, JSON.parse(value)))
    return mutateBytes(random, value, [value]).toString()
  }
  if (typeof value === 'number' && random(2)) return value + pick(random, [1, -1, 1000])
  const keys = value && typeof value === 'object' && !ArrayBuffer.isView(value) ? Object.keys(value) : []
  if (keys.length === 0 || !random(12)) return pick(random, VALUES)
  const [key, choice] = [pick(random, keys), random(10)]
  if (Array.isArray(value)) {
    if (choice === 0) return [...value, ...Array(pick(random, [1, 1, 3000])).fill(value[key])]
    return choice === 1 ? value.toSpliced(key, 1) : value.with(key, mutateValue(random, value[key]))
  }
  const { [key]: field, ...rest } = value
  return choice === 0
    ? rest
    : { ...value, [choice === 1 ? pick(random, WORDS) : key]: mutateValue(random, field) }
}
