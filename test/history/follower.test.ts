// The follower against a chain that changes between any two of its questions.
import { setImmediate } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseCursor } from '../../src/client/history/cursor.ts'
import { Follower } from '../../src/client/history/follower.ts'
import { followHistory, readHistory } from '../../src/client/history/reading.ts'
import { equal } from '../../src/core/bytes.ts'
import { Refusal } from '../../src/core/refusal.ts'
import { reachOf } from '../../src/protocol/history.ts'
import { logOp, TestChain } from '../support/chain.ts'
import { codeFrom } from '../support/enclaves.ts'
import { all, pageOf, placeOf, scan, textsOf } from '../support/history.ts'

const CHAT = { key: logOp('').key }
const quiet = TestChain.quiet()

/** Its pages are short, so that a few entries take several. */
function sourceOf(first) {
  const source = {
    chain: first,
    oldest: 0,
    beforeEach() {},
    async position() {
      source.beforeEach()
      const { open } = source.chain
      return { open, settledEpoch: open.epoch - 4, epochMs: 0 }
    },
    async summary(epoch) {
      source.beforeEach()
      if (epoch < source.oldest) throw new Refusal('EPOCH_PRUNED', '')
      return source.chain.epochs[epoch] ?? Promise.reject(new Refusal('EPOCH_UNKNOWN', ''))
    },
    async history(asked, head) {
      source.beforeEach()
      const [{ epochs }, query] = [source.chain, { ...asked, limit: Math.min(2, asked.limit) }]
      if (!epochs[head.epoch] || !equal(epochs[head.epoch].transcript, head.transcript)) return null
      const deltas = pageOf(epochs.slice(source.oldest), query)
      return { deltas, reach: reachOf(deltas, query), oldest: source.oldest }
    },
  }
  return source
}

/** Each epoch is a list of items. One that starts with "-" goes to another key. */
function after(chain, undo, epochs) {
  const next = chain.fork(Math.max(12, chain.open.epoch - undo))
  for (const items of epochs)
    next.add(
      items.map((item) => next.mine([logOp(item, item[0] === '-' ? 'other' : 'chat')], { surplus: 0 })),
    )
  return next
}

const items = fc.subarray(['a', 'b', 'c', '-x'])
const event = fc.record({
  undo: fc.oneof(fc.constant(0), fc.nat(2), fc.nat(8)),
  epochs: fc.array(items, { maxLength: 4 }),
  /** How many questions are answered first. */
  delay: fc.nat(6),
  /** The application stops after this many changes, and starts again from its cursor. */
  stopAfter: fc.option(fc.integer({ min: 1, max: 4 }), { freq: 2 }),
})

test('through reorganisations and restarts, a follower ends with the chain’s list, and never repeats an entry', async () => {
  const seen = { undos: 0, restarts: 0 }
  await fc.assert(
    fc.asyncProperty(fc.array(event, { minLength: 3, maxLength: 10 }), async (events) => {
      const source = sourceOf(quiet)
      const start = { start: 0, place: { epoch: 0, count: 0 }, unsettledFrom: 0, marks: [] }
      let [held, cursor, follower] = [[], null, new Follower(source, CHAT, start, {})]
      async function read(most) {
        let count = 0
        for await (const { changes } of follower.catchUp(await source.position())) {
          for (const change of changes) {
            if (change.type === 'entry') {
              expect(
                placeOf(change.entry).padStart(140) > placeOf(held.at(-1) ?? change.entry).padStart(140) ||
                  held.length === 0,
              ).toBe(true)
              held.push(change.entry)
            } else {
              const undone = held.filter(({ epoch }) => epoch >= change.fromEpoch).map(placeOf)
              expect(undone).toEqual(expect.arrayContaining(change.entries.map(placeOf)))
              held = held.filter(({ epoch }) => epoch < change.fromEpoch)
              seen.undos++
            }
            cursor = change.cursor
            if (++count !== most) continue
            follower = new Follower(source, CHAT, parseCursor(cursor, CHAT), {})
            return seen.restarts++
          }
        }
      }
      let longest = 0
      for (const { undo, epochs, delay, stopAfter } of events) {
        let left = delay
        source.beforeEach = () => {
          if (left-- === 0) source.chain = after(source.chain, undo, epochs)
          longest = Math.max(longest, source.chain.open.epoch)
        }
        do await read(stopAfter)
        while (left >= 0)
      }
      source.beforeEach = () => {}
      source.chain = source.chain.fork().skip(longest - source.chain.open.epoch)
      await read(null)
      expect(held.map(placeOf)).toEqual(scan(source.chain.epochs, CHAT))
    }),
    { numRuns: 150 },
  )
  expect(Math.min(seen.undos, seen.restarts)).toBeGreaterThan(50)
})

const next = async (changes) => (await changes.next()).value
const itemsFrom = async (changes, count) => {
  const entries = []
  while (entries.length < count) entries.push((await next(changes)).entry)
  return textsOf(entries)
}

test('a reorganisation undoes from the first entry that it changes, and one that changes none is not told', async () => {
  const source = sourceOf(after(quiet, 0, [['a'], ['b'], ['c']]))
  const changes = followHistory(source, CHAT, {})
  expect(await itemsFrom(changes, 3)).toEqual(['a', 'b', 'c'])
  source.chain = after(source.chain, 1, [['c', '-x'], ['d']])
  expect(await itemsFrom(changes, 1)).toEqual(['d'])
  source.chain = after(source.chain, 2, [['e'], []])
  const undo = await next(changes)
  expect([undo.type, undo.fromEpoch, textsOf(undo.entries)]).toEqual(['undo', 14, ['c', 'd']])
  expect(await itemsFrom(changes, 1)).toEqual(['e'])
})

test('`last` starts within an epoch, and 0 gives only what is new', async () => {
  const source = sourceOf(after(quiet, 0, [['a'], ['b', 'c', 'd'], ['e']]))
  const whole = textsOf(await all(readHistory(source, CHAT, {})))
  for (const last of [1, 3, 5, 9]) {
    expect(textsOf(await all(readHistory(source, CHAT, { last })))).toEqual(whole.slice(-last))
    expect(await itemsFrom(followHistory(source, CHAT, { last }), Math.min(5, last))).toEqual(
      whole.slice(-last),
    )
  }
  let questions = 0
  source.beforeEach = () => {
    if (++questions === 3) source.chain = after(source.chain, 0, [['new']])
  }
  expect(await itemsFrom(followHistory(source, CHAT, { last: 0 }), 1)).toEqual(['new'])
})

test('a listing outlasts a reorganisation that spares it, and is refused by one that does not', async () => {
  const source = sourceOf(after(quiet, 0, [['a'], ['b'], ['c'], ['d']]))
  const spared = readHistory(source, CHAT, {})
  await spared.next()
  source.chain = after(source.chain, 1, [['e']])
  expect(textsOf(await all(spared))).toEqual(['b', 'c', 'e'])
  const undone = readHistory(source, CHAT, {})
  await undone.next()
  source.chain = after(source.chain, 3, [[], [], []])
  expect(await codeFrom(all(undone))).toBe('REORGANISED')
})

test('pruned epochs are told to a reader that has had nothing, and refuse one that would have a gap', async () => {
  const source = sourceOf(after(quiet, 0, [['a'], ['b'], ['c'], ['d']]))
  const { cursor } = await next(followHistory(source, CHAT, {}))
  source.oldest = 14
  const told = []
  const onPruned = (epoch) => told.push(epoch)
  expect(await codeFrom(all(readHistory(source, CHAT, {})))).toBe('HISTORY_PRUNED')
  expect(await codeFrom(all(readHistory(source, CHAT, { last: 3 })))).toBe('HISTORY_PRUNED')
  expect(await codeFrom(next(followHistory(source, CHAT, { after: cursor, onPruned })))).toBe(
    'HISTORY_PRUNED',
  )
  for (const options of [{ onPruned }, { last: 3, onPruned }, { last: 2 }, { fromEpoch: 14 }])
    expect(textsOf(await all(readHistory(source, CHAT, options)))).toEqual(['c', 'd'])
  expect(await itemsFrom(followHistory(source, CHAT, { last: 3, onPruned }), 2)).toEqual(['c', 'd'])
  expect(told).toEqual([14, 14, 14])
})

test('a cursor that is cut, or is of another key, is refused', async () => {
  const source = sourceOf(after(quiet, 0, [['a']]))
  const { cursor } = await next(followHistory(source, CHAT, {}))
  const other = { key: logOp('', 'other').key }
  for (const [selection, text] of [
    [other, cursor],
    [CHAT, cursor.slice(0, -2)],
    [CHAT, ''],
    [CHAT, '?'],
  ])
    expect(await codeFrom(next(followHistory(source, selection, { after: text })))).toBe('BAD_CURSOR')
})

test('a follower holds no more than a few pages, however many last entries it asks for', async () => {
  setFlagsFromString('--expose-gc')
  const collect = runInNewContext('gc')
  const source = sourceOf(after(quiet, 0, Array(20).fill(['a'])))
  const [{ history }, read] = [source, []]
  let most = 0
  source.history = async (...asked) => {
    await setImmediate()
    collect()
    most = Math.max(most, read.filter((id) => id.deref()).length)
    const page = await history(...asked)
    const deltas = page.deltas.map((delta) => ({ ...delta, id: delta.id.slice() }))
    read.push(...deltas.map(({ id }) => new WeakRef(id)))
    return { ...page, deltas }
  }
  expect((await next(followHistory(source, CHAT, { last: 19 }))).entry.epoch).toBe(13)
  expect(most).toBeLessThanOrEqual(6)
})
