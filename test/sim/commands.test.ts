import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { bundledScenarios } from '../../src/sim/bundled-scenarios.ts'
import { csvOf } from '../../src/sim/report/csv.ts'
import { readScenario } from '../../src/sim/scenario-file.ts'
import { joindag, json } from '../support/processes.ts'
import { SMALL, scenarioFile, shipped, simulated } from '../support/scenarios.ts'
import { scratchDir } from '../support/scratch.ts'

const TINY = { ...SMALL, epochs: 16, peers: 5 }
const filesIn = (folder) =>
  Object.fromEntries(
    readdirSync(folder, { recursive: true })
      .filter((name) => name !== 'runs')
      .map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
  )

test('a seed gives the same bytes in any process and on any back end, and a report that loads nothing', async () => {
  const out = scratchDir()
  const changes = { ...TINY, name: '<script>&', loss: 0.05, crashes: { perEpoch: 0.3 } }
  const env = { JOINDAG_HASH_BACKEND: 'openssl', JOINDAG_SIGNATURE_BACKEND: 'openssl' }
  const { stdout } = await joindag(
    ['sim', 'run', scenarioFile(changes), '--seed', 5, '--json', '--out', out],
    { env },
  )
  expect(stdout).toBe(`${JSON.stringify(await simulated({ ...changes, seed: 5 }))}\n`)
  expect(JSON.parse(stdout).head).not.toEqual((await simulated({ ...changes, seed: 6 })).head)

  const files = filesIn(out)
  expect(files['results.json']).toBe(stdout)
  expect(files['epochs.csv'].split('\r\n')).toHaveLength(16 + 2)
  expect(files['report.html'].match(/<svg /g)).toHaveLength(8)
  expect(files['report.html']).not.toMatch(/<script|src=|href=|NaN|undefined/)
})

test('a sweep is the same on any threads or shards, and resumes', async () => {
  const [whole, parts] = [scratchDir(), scratchDir()]
  const sweep = ['sim', 'sweep', scenarioFile(TINY), '--vary', 'latencyMs=5,[100,200]', '--seeds', 2]
  const { points } = await json([...sweep, '--out', whole, '--threads', 1])
  expect(points.map(({ settings }) => settings)).toEqual([{ latencyMs: '5' }, { latencyMs: '[100,200]' }])
  expect(points[1].metrics.agreementP95Ms.mean).toBeGreaterThan(points[0].metrics.agreementP95Ms.mean)

  expect((await json([...sweep, '--out', parts, '--threads', 2, '--shard', '2/2'])).finished).toBe(2)
  const [kept, cut] = readdirSync(join(parts, 'runs')).map((name) => join(parts, 'runs', name))
  const { mtimeMs } = statSync(kept)
  writeFileSync(cut, '{"summ')
  await json([...sweep, '--out', parts, '--threads', 3])
  expect(statSync(kept).mtimeMs).toBe(mtimeMs)
  expect(filesIn(parts)).toEqual(filesIn(whole))
})

test('a copied adversary acts as the built-in does, and its mistakes are named', async () => {
  const folder = scratchDir()
  const { stdout: source } = await joindag(['sim', 'adversary', 'late'])
  writeFileSync(join(folder, 'mine.mjs'), source)
  const withKind = (kind) => ({ ...TINY, adversaries: [{ kind, from: 14, options: { depth: 1 } }] })
  const path = scenarioFile(withKind('./mine.mjs'), folder)
  expect((await json(['sim', 'run', path])).epochs).toEqual((await simulated(withKind('late'))).epochs)

  writeFileSync(join(folder, 'mine.mjs'), source.replace('me.bidsOf', 'me.bidsIn'))
  expect((await joindag(['sim', 'run', path])).stderr).toMatch(
    /mine\.mjs:\d+:\d+: me.bidsIn is not a function/,
  )
  rmSync(join(folder, 'mine.mjs'))
  await expect(readScenario(path)).rejects.toThrow(
    /line \d+: "adversaries.0.kind" names .*, which does not exist/,
  )
})

test.each([
  ['epochs: 5\npeer: 3', 'line 2: unknown key "peer"; did you mean "peers"?'],
  ['epochs: 5\npeers: many', 'line 2: "peers" must be a whole number from 1 to 20000, not "many"'],
  ['epochs: 5\npeers: 2\nbuilders: 3', 'line 3: "builders" must be at most the 2 peers'],
  ['epochs: 5\npeers: 2\nloss: 5%', 'line 3: "loss" must be a number from 0 to 1, not "5%"'],
  ['epochs: 5\npeers: 2\nlatencyMs: [1, 2, 3]', 'line 3: "latencyMs" must be a number, or two in a list'],
  ['epochs: 5\npeers: 2\nlatencyMs: -4', 'line 3: "latencyMs" must be a number from 0 to 60000'],
  ['epochs: 5\npeers: 2\nchurn: 3', 'line 3: "churn" must be a list of "key: value" lines'],
  [
    'epochs: 5\npeers: 2\ncrashes:\n  perEpoc: 3',
    'line 4: unknown key "crashes.perEpoc"; did you mean "perEpoch"?',
  ],
  [
    'epochs: 5\npeers: 2\nworkloads:\n  - perEpoch: 1\n  - ops: 2',
    'line 5: "workloads.1.perEpoch" is missing',
  ],
  [
    'epochs: 5\npeers: 2\npartitions:\n  - from: 3\n    to: 2',
    'line 5: "partitions.0.to" must be after "from"',
  ],
  [
    'epochs: 5\npeers: 2\nadversaries:\n  - kind: spamer',
    /line 4: "adversaries.0.kind" .* did you mean "spammer"/,
  ],
  [
    'epochs: 5\npeers: 2\nadversaries:\n  - kind: late\n    options:\n      dept: 1',
    'line 6: unknown key "adversaries.0.options.dept"; did you mean "depth"?',
  ],
  ['epochs: 5\npeers: 2000\ntopology: full', 'line 2: "peers" make over 200000 links'],
])('a mistake is reported with its key and line: %j', async (text, message) => {
  await expect(readScenario(scenarioFile(text))).rejects.toThrow(message)
})

test('every shipped scenario reads', async () => {
  const studied = ['feedback', 'voiding', 'epoch-length', 'finality', 'notary-attacks']
  for (const name of [...bundledScenarios(), ...studied.map((name) => shipped(`../study/${name}`))])
    expect((await readScenario(name)).epochs).toBeGreaterThan(0)
})

const SHORT = ['--set', 'epochs=3', '--set', 'peers=4', '--set', 'partitions=[]']

test('a bundled scenario runs by name from any folder, and the replay command repeats the run', async () => {
  const cwd = scratchDir()
  mkdirSync(join(cwd, 'quick'))
  writeFileSync(join(cwd, 'mine.mjs'), "export default { *run(me) { me.count('ran') } }")
  const plugIn = ['--set', 'adversaries=[{kind: ./mine.mjs}]']
  const results = await json(['sim', 'run', 'quick', ...SHORT, ...plugIn, '--seed', 4, '--out', 'quick'], {
    cwd,
  })
  expect(results).toMatchObject({ scenario: 'quick', adversaries: [{ counts: { ran: 1 } }] })

  const page = readFileSync(join(cwd, 'quick/report.html'), 'utf8')
  const replay = /<code>joindag (.*?)<\/code>/.exec(page)[1].replaceAll('&#39;', "'")
  expect(await json([], { cwd, through: ['sh', '-c', `"$0" "$1" ${replay} --json`] })).toEqual(results)
  expect(await json(['sim', 'sweep', 'quick', ...SHORT, '--seeds', 1], { cwd })).toEqual({
    scenario: 'quick',
    planned: 1,
    finished: 1,
    points: [expect.anything()],
    failures: [],
    splits: [],
  })
})

test('a file wins over the bundled scenario of its name, and an unknown name lists the bundled ones', async () => {
  const cwd = scratchDir()
  writeFileSync(join(cwd, 'quick'), 'name: my own\nepochs: 2\npeers: 2\n')
  expect((await json(['sim', 'run', 'quick'], { cwd })).scenario).toBe('my own')
  expect((await joindag(['sim', 'run', 'quik'], { cwd })).stderr).toMatch(
    /"quik" is neither a file nor a bundled scenario; the bundled ones are attacks, .*quick/,
  )
})

test('CSV quotes what needs it, and defuses formulas', () => {
  expect(csvOf([{ a: '=1+1', b: 'x,"y"', c: -1, d: null }])).toBe(`a,b,c,d\r\n'=1+1,"x,""y""",-1,\r\n`)
})

test('a link that a long partition silences is counted as dropped', async () => {
  const partitions = [{ from: 5, to: 35, share: 0.3 }]
  const { bans } = await simulated({ ...TINY, peers: 3, epochs: 40, epochMs: 1000, partitions })
  expect(bans).toMatchObject([{ isHonest: true, reason: 'it stalled 3 requests', forMs: 0 }])
})

test('--live plays the same script on real peers', async () => {
  const scenario = {
    ...TINY,
    peers: 3,
    epochs: 20,
    epochMs: 300,
    latencyMs: 20,
    partitions: [{ from: 14, to: 17, share: 0.3 }],
  }
  const live = await json(['sim', 'run', scenarioFile(scenario), '--live'])
  expect(live).toMatchObject({ mode: 'live', violation: null })
  expect(live.writes.map(({ id }) => id).sort()).toEqual(
    (await simulated(scenario)).writes.map(({ id }) => id).sort(),
  )
  expect(live.summary.included).toBeGreaterThan(0)
  expect(live.summary.agreementMedianMs).toBeGreaterThanOrEqual(20)
})
