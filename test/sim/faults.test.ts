import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'
import { readScenario } from '../../src/sim/scenario-file.ts'
import { simulate } from '../../src/sim/simulate.ts'
import { isSoak } from '../support/nodes.ts'
import { joindag, json } from '../support/processes.ts'
import { shipped } from '../support/scenarios.ts'
import { scratchDir } from '../support/scratch.ts'

const CHAOS = shipped('chaos')
const NOTARISED = shipped('chaos-notaries')
const SEEDS = isSoak ? 100 : 5

test.each(['chaos', 'chaos-notaries'])('a sample of random faults breaks no invariant: %s', async (name) => {
  const seed = process.env.JOINDAG_TEST_SEED ?? 1
  const { finished, failures, points } = await json([
    'sim',
    'sweep',
    shipped(name),
    '--seed',
    seed,
    '--seeds',
    SEEDS,
    '--threads',
    1,
  ])
  expect({ finished, failures }).toEqual({ finished: SEEDS, failures: [] })
  expect(points[0].metrics.forks.mean).toBeGreaterThan(1)
})

test.each([9, 90, 243, 263])(
  'forced switches of chain do not make honest peers ban each other (seed %i)',
  async (seed) => {
    const { bans, violation } = await simulate(await readScenario(CHAOS, { seed: String(seed) }))
    expect(violation).toBeNull()
    expect(bans.filter(({ isHonest, reason }) => isHonest && !reason.includes('stalled'))).toEqual([])
  },
)

test('on overloaded peers reads end, and deltas that never land keep nobody off the better chain (seed 404)', async () => {
  expect((await simulate(await readScenario(CHAOS, { seed: '404' }))).violation).toBeNull()
})

test('a liar and a late rival together cannot keep a builder from starting (seed 1553)', async () => {
  const { violation, summary } = await simulate(await readScenario(CHAOS, { seed: '1553' }))
  expect([violation, summary.pending]).toEqual([null, 0])
})

test('a certified write has made its progress, however few epochs follow it (seed 719)', async () => {
  const { violation, summary } = await simulate(await readScenario(NOTARISED, { seed: '719' }))
  expect([violation, summary.pending]).toEqual([null, 0])
})

/** A copy of the built program with one change. */
function programWith(file, right, wrong) {
  const [root, copy] = [fileURLToPath(new URL('../..', import.meta.url)), scratchDir()]
  for (const name of ['dist', 'package.json']) cpSync(join(root, name), join(copy, name), { recursive: true })
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'))
  const source = readFileSync(join(copy, 'dist', file), 'utf8')
  expect(source).toContain(right)
  writeFileSync(join(copy, 'dist', file), source.replace(right, wrong))
  return join(copy, 'dist/cli/main.js')
}

const BUGS = [
  [
    'an outbox that ignores reorganisations',
    'writes',
    2,
    'engine/outbox.js',
    'wasUndone ? this.#landed : []',
    '[]',
  ],
  ['an outbox that forgets its attempts', 'writes', 10, 'engine/outbox.js', 'this.#review(0, true)', ''],
  [
    'a fork choice that never leaves an old fork',
    'agreement',
    6,
    'engine/fork-choice.js',
    'scoresHigher : fork.work > ours',
    'scoresHigher : false',
  ],
  [
    'a fork choice that calls everything final',
    'finality',
    1,
    'engine/fork-choice.js',
    'isFinal(epoch, nowMs) {',
    'isFinal(epoch, nowMs) { return true;',
  ],
  [
    'a finality clock that starts before the window has passed',
    'finality',
    13,
    'engine/fork-choice.js',
    'reorgWindow + 1',
    '0',
  ],
  [
    'a late rival that needs no work',
    'progress',
    26,
    'engine/fork-choice.js',
    'scoresHigher && fork.work >= ours',
    'scoresHigher',
  ],
  [
    "a helper whose epochs are not checked against the leader's",
    'light',
    155,
    'engine/sync/download.js',
    '!equal(mark.transcript, proved.at(-1).transcript)',
    'false',
  ],
  ['a round with no deadline', 'light', 61, 'engine/lateness.js', 'this.#waits++', ''],
  ['a chain that takes orphans', 'chain', 6, 'engine/chain.js', '!this.buildsOn(first)', 'false'],
  [
    'a queue that drops messages without a verdict',
    'bounds',
    8,
    'engine/pool.js',
    'tasks.giveVerdict(offer.ref, declined)',
    '',
  ],
]

const NOTARY_BUGS = [
  [
    'a notary with no lock rule',
    'certificates',
    17,
    'engine/notaries/tendermint.js',
    'isValid && isFree',
    'isValid',
  ],
  [
    'a notary that sends its vote before it has stored it',
    'votes',
    1,
    'engine/notaries/notary.js',
    'yield* this.#save();\n        // Peers need',
    'this.#save();\n        // Peers need',
  ],
]

test.each([...BUGS.map((bug) => [...bug, CHAOS]), ...NOTARY_BUGS.map((bug) => [...bug, NOTARISED])])(
  'a planted bug is caught, and its command replays it: %s',
  async (_, invariant, seed, file, right, wrong, scenario) => {
    const main = programWith(file, right, wrong)
    const { code, stdout, stderr } = await joindag(['sim', 'run', scenario, '--seed', seed, '--json'], {
      main,
    })
    expect(code).toBe(1)
    expect(JSON.parse(stdout).violation.invariant).toBe(invariant)
    expect(stderr).toContain(`joindag sim run ${scenario} --seed ${seed}`)
  },
)

test('a liar that is asked for a branch beyond its false chain does not end the run', async () => {
  expect(await joindag(['sim', 'run', NOTARISED, '--seed', 1087])).toMatchObject({ code: 0 })
})
