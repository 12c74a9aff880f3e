import { readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { checkDataDir } from '../../src/node/data-dir/check.ts'
import { repairDataDir } from '../../src/node/data-dir/repair.ts'
import { copyOfDir, filesOf, fullDataDir, meshAnswers, nodeAnswers } from '../support/data-dirs.ts'
import { codeFrom } from '../support/enclaves.ts'
import { isSoak } from '../support/nodes.ts'

const TRIALS = isSoak ? 1000 : 24

const HARMS = {
  flip(path, at) {
    const bytes = readFileSync(path)
    bytes[Math.floor(at / 8) % bytes.length] ^= 1 << (at % 8)
    writeFileSync(path, bytes)
  },
  cut: (path, at) => truncateSync(path, at % (statSync(path).size || 1)),
  empty: (path) => truncateSync(path),
  delete: (path) => rmSync(path),
}

/** LevelDB's lock and its notes for people hold no data, and it replaces them whenever it is tried. */
const isData = (name) => !/(LOCK|LOG|LOG\.old)$/.test(name)
const dataIn = (dir) => Object.entries(filesOf(dir)).filter(([name]) => isData(name))

function expectPartOf(answers, truth) {
  for (const [name, value] of Object.entries(answers))
    if (Array.isArray(value) && name !== 'held')
      expect(truth[name], name).toEqual(expect.arrayContaining(value))
}

test(`each of ${TRIALS} damaged files gives the right answers, or a refusal that destroys nothing and a repair`, {
  timeout: 120_000 + TRIALS * 5000,
}, async () => {
  const full = await fullDataDir()
  const truths = [
    await nodeAnswers({ ...full, dataDir: copyOfDir(full.dataDir) }),
    await meshAnswers({ dataDir: copyOfDir(full.dataDir) }),
  ]
  expect(
    [truths[0].rows, truths[0].writes, truths[0].state, truths[1].contents].map(({ length }) => length),
  ).toEqual([8, 8, 8, 2])
  const files = Object.keys(filesOf(full.dataDir)).filter(
    (name) => /\/|watermark/.test(name) && !name.endsWith('.key'),
  )
  // Every harm to every file comes before any repeat, and the files with data come first.
  const cases = files.flatMap((file) => Object.keys(HARMS).map((harm) => [file, harm]))
  const shuffled = (some) => fc.sample(fc.shuffledSubarray(some, { minLength: some.length }), 1)[0]
  const withRecords = cases.filter(
    ([file, harm]) => /\.(ldb|log)$|MANIFEST/.test(file) && ['flip', 'cut'].includes(harm),
  )
  const order = [
    ...shuffled(cases.filter(([file]) => isData(file))),
    ...cases.filter(([file]) => !isData(file)),
  ]
  const outcomes = {}

  for (const [trial, at] of fc.sample(fc.noBias(fc.nat()), TRIALS).entries()) {
    const [file, harm] = order[trial] ?? withRecords[trial % withRecords.length]
    const damaged = { ...full, dataDir: copyOfDir(full.dataDir) }
    const isMesh = file.startsWith('evidence')
    const [read, truth] = [isMesh ? meshAnswers : nodeAnswers, truths[Number(isMesh)]]
    const [what, store] = [`${harm} ${file} at ${at}`, dirname(file)]
    HARMS[harm](join(damaged.dataDir, file), at)
    const before = dataIn(join(damaged.dataDir, store))

    const answers = await read(damaged).catch((error) => error)
    let outcome = 'right'
    if (answers instanceof Error) {
      expect([what, answers.code]).toEqual([
        what,
        file.includes('blobs') ? 'CONTENT_DIFFERS' : 'STORE_DAMAGED',
      ])
      expect(answers.message, what).toContain('joindag db repair')
      expect(dataIn(join(damaged.dataDir, store)), what).toEqual(before)
      expect(await codeFrom(checkDataDir(damaged.dataDir, 0)), what).toMatch(/_DAMAGED$/)

      const { repaired, aside } = await repairDataDir(damaged.dataDir)
      if (repaired[0]) expect(dataIn(join(aside, store)), what).toEqual(before)
      await checkDataDir(damaged.dataDir, Infinity)
      const mended = await read(damaged)
      outcome = repaired[0]?.mayHaveLost === false ? 'repaired whole' : 'repaired in part'
      if (outcome === 'repaired whole') expect(mended, what).toEqual(truth)
      else expectPartOf(mended, truth)
      // A log that may have lost entries must not sign.
      if (outcome !== 'repaired whole' && /^(enclaves|attestations)/.test(file))
        expect(mended.held, what).toHaveLength(1)
    } else if (file.includes('blobs') && harm === 'delete') {
      // Evidence need not have its bytes on every device.
      expect({ ...answers, contents: answers.contents.length }).toEqual({ ...truth, contents: 1 })
    } else expect(answers, what).toEqual(truth)
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1
    rmSync(damaged.dataDir, { recursive: true })
  }
  if (isSoak) console.log(`${files.length} files`, outcomes)
  expect(Object.keys(outcomes).sort()).toEqual(['repaired in part', 'repaired whole', 'right'])
})
