// The SIMD kernel as WebAssembly text. src/core/crypto/wasm.ts fills its memory and calls it.
import { createHash } from 'node:crypto'
import { Body, Constants, INITIAL_STATE, SCRATCH_BYTES } from './sha256.js'

/** A climb in memory. Hashes are big-endian bytes outside, and native words while the kernel runs. */
const JOB = { hash: 0, sibling: 32, path: 64, depth: 96, to: 100, hasSibling: 104, bytes: 112 }
const MAX_JOBS = 512

/** The tree nodes that the kernel can hash, as hex: H(prefix || left || infix || right), and the empty hash. */
export const NODE_FORMATS = [
  // Join-DAG's "node".
  { prefix: '6e6f6465', infix: '', empty: '00'.repeat(32) },
  // ENC's CBOR array of 0x21 and two byte strings.
  { prefix: '8318215820', infix: '5820', empty: createHash('sha256').digest('hex') },
]
const LIST_BYTES = 4 * (MAX_JOBS + 8)

let end = 0
function reserve(bytes) {
  end += Math.ceil(bytes / 16) * 16
  return end - Math.ceil(bytes / 16) * 16
}

const SCRATCH = reserve(SCRATCH_BYTES)
/** Takes the lanes that have no job. */
const IDLE_JOB = reserve(JOB.bytes)
const [ACTIVE, LEFTS, RIGHTS, PAIRS] = [1, 2, 3, 4].map(() => reserve(LIST_BYTES))
/** For each four jobs, the state between their two blocks and the words that spill into the second. */
const BETWEEN_BYTES = 10 * 16
const BETWEEN = reserve((MAX_JOBS / 4 + 2) * BETWEEN_BYTES)
const WORKING_STATE = reserve(8 * 16)

/** Where the caller puts things. A block is 16 vectors, and a state 8. */
export const LAYOUT = {
  job: JOB,
  maxJobs: MAX_JOBS,
  jobs: reserve(MAX_JOBS * JOB.bytes),
  initialState: reserve(8 * 16),
  innerState: reserve(8 * 16),
  outerState: reserve(8 * 16),
  innerBlocks: reserve(3 * 256),
  outerBlocks: reserve(4 * 256),
}

const constants = new Constants(end)
const range = (count) => [...Array(count).keys()]
const get = (name) => `(local.get $${name})`
const int = (value) => `(i32.const ${value})`
const plus = (name, bytes) => `(local.set $${name} (i32.add ${get(name)} ${int(bytes)}))`
const shuffle = (a, b, words) =>
  `(i8x16.shuffle ${words.flatMap((word) => range(4).map((byte) => 4 * word + byte)).join(' ')} ${a} ${b})`

/** Four vectors of four words, turned so that each lane's words become each word's lanes. */
function transpose(body, vectors) {
  const [a, b, c, d] = vectors.map((vector) => body.keep(vector))
  const [ab, cd, abHigh, cdHigh] = [
    shuffle(a, b, [0, 4, 1, 5]),
    shuffle(c, d, [0, 4, 1, 5]),
    shuffle(a, b, [2, 6, 3, 7]),
    shuffle(c, d, [2, 6, 3, 7]),
  ].map((vector) => body.keep(vector))
  return [
    shuffle(ab, cd, [0, 1, 4, 5]),
    shuffle(ab, cd, [2, 3, 6, 7]),
    shuffle(abHigh, cdHigh, [0, 1, 4, 5]),
    shuffle(abHigh, cdHigh, [2, 3, 6, 7]),
  ]
}

/** A padded message of two blocks, as words. A part is known bytes in hex, or words that may start at any byte. */
function blocksOf(body, parts) {
  const terms = range(32).map(() => [])
  let length = 0
  function append(word, bytes) {
    const shift = 8 * (length & 3)
    terms[length >> 2].push(body.shift(word, shift))
    if (shift + 8 * bytes > 32) terms[(length >> 2) + 1].push(body.shift(word, shift - 32))
    length += bytes
  }
  for (const part of [...parts, '80']) {
    if (typeof part === 'string') for (const byte of Buffer.from(part, 'hex')) append(byte << 24, 1)
    else for (const word of part) append(word, 4)
  }
  terms[31].push(8 * (length - 1))
  // No two terms share a bit, so their sum joins them.
  return terms.map((words) => body.add(...words))
}

/**
 * One step up for each four jobs listed from `$list` to `$end`: a node's hash, which is two blocks.
 * An empty child is known beforehand; when it is the right one, so is the second block's whole schedule.
 * All the first blocks are hashed and then all the second, since the code of both overflows a CPU's op cache.
 */
function step(name, format, leftAt, rightAt) {
  const job = (lane) => `(i32.load offset=${4 * lane} ${get('list')})`
  const between = (i) => `offset=${16 * i} ${get('between')}`

  const first = new Body(constants, SCRATCH)
  const half = (offset) =>
    transpose(
      first,
      range(4).map((lane) => `(v128.load offset=${offset} ${job(lane)})`),
    )
  const child = (offset) =>
    offset === null ? format.empty : [...half(offset), ...half(offset + 16)].map((word) => first.keep(word))
  const message = blocksOf(first, [format.prefix, child(leftAt), format.infix, child(rightAt)])
  const carry = (word, i) => {
    if (typeof word === 'number') return word
    first.emit(`(v128.store ${between(i)} ${word})`)
    return `(v128.load ${between(i)})`
  }
  const rest = message.slice(16).map((word, i) => carry(word, 8 + i))
  const middle = first.compress(INITIAL_STATE, message.slice(0, 16)).map(carry)

  const second = new Body(constants, SCRATCH)
  const digest = second.compress(middle, rest)
  for (const part of [0, 1]) {
    for (const [lane, words] of transpose(second, digest.slice(4 * part, 4 * part + 4)).entries()) {
      second.emit(`(v128.store offset=${JOB.hash + 16 * part} ${job(lane)} ${words})`)
    }
  }

  const forEachGroup = (stage) => `
    (local.set $between ${int(BETWEEN)})
    ${each('at', get('list'), get('end'), 16, `(call $${name}${stage} ${get('at')} ${get('between')}) ${plus('between', BETWEEN_BYTES)}`)}`
  return `
  ${[first, second].map((body, stage) => `(func $${name}${stage} (param $list i32) (param $between i32) ${body.text})`).join('')}
  (func $${name} (param $list i32) (param $end i32) (local $at i32) (local $between i32)
    ${forEachGroup(0)} ${forEachGroup(1)})`
}

function compress() {
  const body = new Body(constants, SCRATCH)
  const vectors = (name, count) => range(count).map((i) => `(v128.load offset=${16 * i} ${get(name)})`)
  for (const [i, word] of body.compress(vectors('state', 8), vectors('block', 16)).entries()) {
    body.emit(`(v128.store offset=${16 * i} ${get('next')} ${word})`)
  }
  return `(func $compress (export "compress") (param $state i32) (param $block i32) (param $next i32) ${body.text})`
}

const each = (name, from, to, stride, body) => `
  (local.set $${name} ${from})
  (block $done (loop $next
    (br_if $done (i32.ge_u ${get(name)} ${to}))
    ${body}
    ${plus(name, stride)}
    (br $next)))`

const push = (list, job) => `(i32.store ${get(list)} ${job}) ${plus(list, 4)}`
const field = (name) => `(i32.load offset=${JOB[name]} ${get('job')})`

const climbHelpers = `
;; Which side of its parent the job's hash is on: the path's bit at depth - 1.
(func $isRight (param $job i32) (result i32) (local $bit i32)
  (local.set $bit (i32.sub ${field('depth')} ${int(1)}))
  (i32.and ${int(1)} (i32.shr_u
    (i32.load8_u offset=${JOB.path} (i32.add ${get('job')} (i32.shr_u ${get('bit')} ${int(3)})))
    (i32.xor ${int(7)} (i32.and ${get('bit')} ${int(7)})))))

(func $swapBytes (param $job i32)
  ${range(4)
    .map((i) => {
      const words = `(v128.load offset=${16 * i} ${get('job')})`
      return `(v128.store offset=${16 * i} ${get('job')} (i8x16.swizzle ${words} (v128.const i8x16 ${range(16)
        .map((byte) => byte ^ 3)
        .join(' ')})))`
    })
    .join('\n  ')})`

const climb = (n, { empty }) => `
;; Readies a job for $pair, which takes the left child from its hash and the right one from its sibling.
(func $order${n} (param $job i32) (local $hash v128) (local $sibling v128) (local $keep v128) (local $swap v128)
  (local.set $keep (i32x4.splat (i32.sub ${int(0)} ${field('hasSibling')})))
  (local.set $swap (i32x4.splat (i32.sub ${int(0)} (call $isRight ${get('job')}))))
  ${[0, 16]
    .map(
      (half) => `
  (local.set $hash (v128.load offset=${JOB.hash + half} ${get('job')}))
  (local.set $sibling (v128.bitselect (v128.load offset=${JOB.sibling + half} ${get('job')})
    (v128.const i32x4 ${range(4)
      .map((i) => `0x${empty.substr(2 * half + 8 * i, 8)}`)
      .join(' ')}) ${get('keep')}))
  (v128.store offset=${JOB.hash + half} ${get('job')} (v128.bitselect ${get('sibling')} ${get('hash')} ${get('swap')}))
  (v128.store offset=${JOB.sibling + half} ${get('job')} (v128.bitselect ${get('hash')} ${get('sibling')} ${get('swap')}))`,
    )
    .join('')}
  (i32.store offset=${JOB.hasSibling} ${get('job')} ${int(0)}))

;; Each pass takes every unfinished job up one level. Jobs are sorted by side, so that four alike share a cheaper step.
(func (export "climb${n}") (param $count i32)
  (local $job i32) (local $at i32) (local $end i32) (local $active i32) (local $side i32)
  (local $lefts i32) (local $rights i32) (local $pairs i32)
  (local.set $end (i32.add ${int(LAYOUT.jobs)} (i32.mul ${get('count')} ${int(JOB.bytes)})))
  (local.set $active ${int(ACTIVE)})
  ${each('job', int(LAYOUT.jobs), get('end'), JOB.bytes, `(call $swapBytes ${get('job')}) ${push('active', get('job'))}`)}
  (loop $pass
    (local.set $lefts ${int(LEFTS)}) (local.set $rights ${int(RIGHTS)}) (local.set $pairs ${int(PAIRS)})
    ${each(
      'at',
      int(ACTIVE),
      get('active'),
      4,
      `
      (local.set $job (i32.load ${get('at')}))
      (if ${field('hasSibling')}
        (then ${push('pairs', get('job'))})
        (else
          ;; With no branch, since the side is a coin toss.
          (local.set $side (i32.shl (call $isRight ${get('job')}) ${int(2)}))
          (i32.store ${get('lefts')} ${get('job')})
          (i32.store ${get('rights')} ${get('job')})
          (local.set $lefts (i32.add ${get('lefts')} (i32.xor ${get('side')} ${int(4)})))
          (local.set $rights (i32.add ${get('rights')} ${get('side')}))))`,
    )}
    ${[
      ['lefts', LEFTS, 'left'],
      ['rights', RIGHTS, 'right'],
    ]
      .map(
        ([list, start, name]) => `
    (local.set $at (i32.and ${get(list)} ${int(-16)}))
    (call $${name}${n}_ ${int(start)} ${get('at')})
    ${each('at', get('at'), get(list), 4, push('pairs', `(i32.load ${get('at')})`))}`,
      )
      .join('')}
    ${each('at', int(PAIRS), get('pairs'), 4, `(call $order${n} (i32.load ${get('at')}))`)}
    (v128.store ${get('pairs')} (i32x4.splat ${int(IDLE_JOB)}))
    (call $pair${n}_ ${int(PAIRS)} ${get('pairs')})
    (local.set $side ${get('active')})
    (local.set $active ${int(ACTIVE)})
    ${each(
      'at',
      int(ACTIVE),
      get('side'),
      4,
      `
      (local.set $job (i32.load ${get('at')}))
      (i32.store offset=${JOB.depth} ${get('job')} (i32.sub ${field('depth')} ${int(1)}))
      (if (i32.gt_s ${field('depth')} ${field('to')}) (then ${push('active', get('job'))}))`,
    )}
    (br_if $pass (i32.gt_u ${get('active')} ${int(ACTIVE)})))
  ${each('job', int(LAYOUT.jobs), get('end'), JOB.bytes, `(call $swapBytes ${get('job')})`)})`

const search = `
;; Writes a word into blocks at any byte offset, where it may straddle two of their words.
(func $place (param $blocks i32) (param $offset i32) (param $word v128) (local $shift i32) (local $low v128)
  (local.set $blocks (i32.add ${get('blocks')} (i32.shl (i32.shr_u ${get('offset')} ${int(2)}) ${int(4)})))
  (local.set $shift (i32.shl (i32.and ${get('offset')} ${int(3)}) ${int(3)}))
  (local.set $low (i32x4.splat (i32.shr_u ${int(-1)} ${get('shift')})))
  (v128.store ${get('blocks')} (v128.bitselect (i32x4.shr_u ${get('word')} ${get('shift')}) (v128.load ${get('blocks')}) ${get('low')}))
  (v128.store offset=16 ${get('blocks')}
    (v128.bitselect (v128.load offset=16 ${get('blocks')}) (i32x4.shl ${get('word')} (i32.sub ${int(32)} ${get('shift')})) ${get('low')})))

(func $finish (param $state i32) (param $block i32) (param $count i32)
  (loop $next
    (call $compress ${get('state')} ${get('block')} ${int(WORKING_STATE)})
    (local.set $state ${int(WORKING_STATE)})
    ${plus('block', 256)}
    (br_if $next (local.tee $count (i32.sub ${get('count')} ${int(1)})))))

;; Tries $count counters from $first, four at a time. Returns how many it passed before a group in which some
;; ticket's first word is at most $target. The offsets are of the counter and the inner digest, within the blocks.
(func (export "search") (param $first i32) (param $count i32) (param $target i32)
  (param $innerCount i32) (param $counterAt i32) (param $outerCount i32) (param $digestAt i32)
  (result i32) (local $tried i32) (local $counters v128)
  ${each(
    'tried',
    int(0),
    get('count'),
    4,
    `
    (local.set $counters (i32x4.add (i32x4.splat (i32.add ${get('first')} ${get('tried')})) (v128.const i32x4 0 1 2 3)))
    (call $place ${int(LAYOUT.innerBlocks)} ${get('counterAt')} ${get('counters')})
    (call $finish ${int(LAYOUT.innerState)} ${int(LAYOUT.innerBlocks)} ${get('innerCount')})
    ${range(8)
      .map(
        (i) =>
          `(call $place ${int(LAYOUT.outerBlocks)} (i32.add ${get('digestAt')} ${int(4 * i)}) (v128.load ${int(WORKING_STATE + 16 * i)}))`,
      )
      .join('\n    ')}
    (call $place ${int(LAYOUT.outerBlocks)} (i32.add ${get('digestAt')} ${int(60)}) ${get('counters')})
    (call $finish ${int(LAYOUT.outerState)} ${int(LAYOUT.outerBlocks)} ${get('outerCount')})
    (br_if $done (v128.any_true (i32x4.le_u (v128.load ${int(WORKING_STATE)}) (i32x4.splat ${get('target')}))))`,
  )}
  ${get('tried')})`

export function kernelText() {
  const functions = [
    ...NODE_FORMATS.flatMap((format, n) => [
      step(`left${n}_`, format, JOB.hash, null),
      step(`right${n}_`, format, null, JOB.hash),
      step(`pair${n}_`, format, JOB.hash, JOB.sibling),
      climb(n, format),
    ]),
    compress(),
  ]
  const initial = new Constants(LAYOUT.initialState)
  for (const word of INITIAL_STATE) initial.load(word)
  const pages = Math.ceil(constants.end / 65_536)
  return `(module (memory (export "memory") ${pages} ${pages}) ${constants.text} ${initial.text} ${functions.join('\n')} ${climbHelpers} ${search})`
}
