// Walks through Algorithm 1 of "The latest gossip on BFT consensus". Each test names the lines that it covers.
import { expect, test } from 'vitest'
import { Tendermint } from '../../src/engine/notaries/tendermint.ts'
import { VoteLog } from '../../src/engine/notaries/vote-log.ts'
import { builtBy, keyOf, setOf, voteBy } from '../support/notaries.ts'

const SET = setOf('abcd')
/** The notaries in the order in which they propose. We are the last, so rounds 0 to 2 are the others'. */
const [P, Q, R, ME] = SET.keys.map((key) => [...'abcd'].find((letter) => keyOf(letter) === key))
const VALUES = Object.fromEntries(
  ['v', 'w'].map((name) => [name, { anchor: builtBy('a', [name]).head, next: null }]),
)
const nameOf = (decision) =>
  Object.keys(VALUES).find((name) => VALUES[name].anchor === decision?.anchor) ?? 'nil'
const TIMEOUT_MS = 100

function notary(application = {}) {
  const log = new VoteLog(SET, 0)
  const given = { getValue: () => VALUES.w, isValid: () => true, holds: () => true, ...application }
  const algorithm = new Tendermint(keyOf(ME), log, { ...given, timeoutMs: () => TIMEOUT_MS })
  let nowMs = 0
  const add = (letters, fields) => log.add(voteBy(letters, SET, fields), () => true)
  /** All that it broadcasts, as in 'prevote 0 v'. It hears its own messages, as the paper has it. */
  function said() {
    const ballot = algorithm.next(nowMs)
    if (!ballot) return []
    add(ME, ballot)
    return [
      [ballot.phase, ballot.round, nameOf(ballot.decision), ballot.validRound ?? []].flat().join(' '),
      ...said(),
    ]
  }
  algorithm.start(nowMs)
  return {
    log,
    algorithm,
    hears(letters, phase, round, value, validRound) {
      add(letters, { phase, round, decision: VALUES[value] ?? null, validRound })
      return said()
    },
    waits(ms = TIMEOUT_MS) {
      nowMs += ms
      return said()
    },
  }
}

/** It has precommitted to v in round 0, and nothing was decided. */
function lockedOnV() {
  const me = notary()
  me.hears(P, 'proposal', 0, 'v')
  expect(me.hears(P + Q, 'prevote', 0, 'v')).toEqual(['precommit 0 v'])
  me.hears(P + Q, 'precommit', 0, 'nil')
  me.waits()
  expect(me.algorithm.round).toBe(1)
  return me
}

test('22 to 27, 36 to 41: a valid proposal gets a prevote, and its polka a precommit', () => {
  const me = notary()
  expect(me.hears(P, 'proposal', 0, 'v')).toEqual(['prevote 0 v'])
  expect(me.hears(P, 'prevote', 0, 'v')).toEqual([])
  expect(me.hears(Q, 'prevote', 0, 'v')).toEqual(['precommit 0 v'])
  expect(me.hears(R, 'prevote', 0, 'v')).toEqual([])
})

test('23: an invalid proposal gets nil at once, and one whose chain is missing only at the timeout', () => {
  expect(notary({ isValid: () => false }).hears(P, 'proposal', 0, 'v')).toEqual(['prevote 0 nil'])
  const me = notary({ isValid: () => null })
  expect([me.hears(P, 'proposal', 0, 'v'), me.waits()]).toEqual([[], ['prevote 0 nil']])
})

test('57 to 60, 44 to 46: with no proposal it prevotes nil, and a quorum of those gets a precommit for nil', () => {
  const me = notary()
  expect([me.waits(TIMEOUT_MS - 1), me.waits(1)]).toEqual([[], ['prevote 0 nil']])
  expect(me.hears(P + Q, 'prevote', 0, 'nil')).toEqual(['precommit 0 nil'])
})

test('34 to 35, 61 to 64: split prevotes start a timeout, and too few start none', () => {
  const me = notary()
  me.hears(P, 'proposal', 0, 'v')
  expect([me.hears(P, 'prevote', 0, 'v'), me.waits(1e6)]).toEqual([[], []])
  expect([me.hears(Q, 'prevote', 0, 'nil'), me.waits(TIMEOUT_MS - 1), me.waits(1)]).toEqual([
    [],
    [],
    ['precommit 0 nil'],
  ])
})

test('36: it precommits only to a chain that it has on disk', () => {
  let isHeld = false
  const me = notary({ holds: () => isHeld })
  me.hears(P, 'proposal', 0, 'v')
  expect(me.hears(P + Q, 'prevote', 0, 'v')).toEqual([])
  isHeld = true
  expect(me.waits(0)).toEqual(['precommit 0 v'])
})

test('47 to 48, 65 to 67: a quorum of any precommits ends the round after a timeout, at any step', () => {
  const me = notary({ isValid: () => null })
  me.waits(TIMEOUT_MS / 2)
  me.hears(P + Q, 'precommit', 0, 'nil')
  me.hears(R, 'precommit', 0, 'v')
  expect([me.waits(TIMEOUT_MS - 1), me.algorithm.round]).toEqual([['prevote 0 nil'], 0])
  expect([me.waits(1), me.algorithm.round]).toEqual([[], 1])
})

test('23: a locked notary prevotes for its own value again, and for no new one', () => {
  expect(lockedOnV().hears(Q, 'proposal', 1, 'v')).toEqual(['prevote 1 v'])
  expect(lockedOnV().hears(Q, 'proposal', 1, 'w')).toEqual(['prevote 1 nil'])
})

test('28 to 33: a polka later than its lock frees it, once it has seen that polka', () => {
  const me = lockedOnV()
  me.hears(P + Q, 'precommit', 2, 'nil')
  expect(me.hears(R, 'proposal', 2, 'w', 1)).toEqual([])
  expect(me.hears(P + Q + R, 'prevote', 1, 'w')).toEqual(['prevote 2 w'])
})

test('29: a polka earlier than its lock does not', () => {
  const me = notary()
  me.hears(P + Q + R, 'prevote', 1, 'v')
  expect(me.hears(Q, 'proposal', 1, 'v')).toEqual(['prevote 1 v', 'precommit 1 v'])
  me.hears(P + Q + R, 'prevote', 0, 'w')
  me.hears(P, 'prevote', 2, 'nil')
  expect(me.hears(R, 'proposal', 2, 'w', 0)).toEqual(['prevote 2 nil'])
})

test('55 to 56: one notary in a later round moves nobody, and two do', () => {
  const me = notary()
  me.hears(P, 'prevote', 6, 'nil')
  expect(me.algorithm.round).toBe(0)
  me.hears(Q, 'prevote', 5, 'nil')
  expect(me.algorithm.round).toBe(5)
})

test('14 to 19, 42 to 43: a proposer offers a new value, unless it knows of a polka', () => {
  expect(notary().hears(P + Q, 'precommit', 3, 'nil')).toEqual(['proposal 3 w', 'prevote 3 w'])
  expect(lockedOnV().hears(P + Q, 'precommit', 3, 'nil')).toEqual(['proposal 3 v 0', 'prevote 3 v'])
  const idle = notary({ getValue: () => null })
  expect([idle.hears(P + Q, 'precommit', 3, 'nil'), idle.waits()]).toEqual([[], ['prevote 3 nil']])
})

test('after a restart it keeps its lock, and does not vote again where it has voted', () => {
  const me = notary()
  const own = [
    { round: 0, phase: 'precommit', decision: VALUES.v },
    { round: 1, phase: 'prevote', decision: null },
  ]
  me.algorithm.restore(own, 0)
  expect([me.hears(Q, 'proposal', 1, 'v'), me.waits(1e6)]).toEqual([[], []])
  me.hears(P, 'prevote', 2, 'w')
  expect(me.hears(R, 'proposal', 2, 'w')).toEqual(['prevote 2 nil'])
})

test('departure 4: a lock whose polka was lost is proposed as a new value', () => {
  const me = notary()
  me.algorithm.restore([{ round: 0, phase: 'precommit', decision: VALUES.v }], 0)
  expect(me.hears(P + Q, 'prevote', 3, 'nil').slice(0, 2)).toEqual(['proposal 3 v', 'prevote 3 v'])
})

test('a notary that signs without end cannot grow the log, nor keep its vote out of a polka', () => {
  const log = new VoteLog(SET, 0)
  const offer = (letters, fields) => {
    const vote = log.news(voteBy(letters, SET, fields))
    if (vote.signatures.size > 0) log.add(vote, () => true)
  }
  for (let round = 0; round < 30; round++)
    for (const phase of ['proposal', 'prevote', 'precommit'])
      for (let epoch = 0; epoch < 4; epoch++)
        offer(P, { round, phase, decision: { anchor: { ...VALUES.w.anchor, epoch }, next: null } })
  expect([log.round, log.votes.length]).toEqual([-1, 6])
  offer(Q + R, { round: 0, phase: 'prevote', decision: VALUES.v })
  offer(P, { round: 0, phase: 'prevote', decision: VALUES.v })
  expect(log.polkas).toHaveLength(1)
  offer('x', { round: 0, phase: 'prevote', decision: null })
  offer(R, { round: 0, phase: 'proposal', decision: VALUES.v })
  expect(log.votes).toHaveLength(7)
})
