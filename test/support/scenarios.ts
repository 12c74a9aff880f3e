import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { stringify } from 'yaml'
import { readScenario } from '../../src/sim/scenario-file.ts'
import { simulate } from '../../src/sim/simulate.ts'
import { scratchDir } from './scratch.ts'

export const shipped = (name) =>
  fileURLToPath(new URL(`../../simulations/scenarios/${name}.yaml`, import.meta.url))

export function scenarioFile(content, folder = scratchDir()) {
  const path = join(folder, 'scenario.yaml')
  writeFileSync(path, typeof content === 'string' ? content : stringify(content))
  return path
}

/** By epoch 12 the thresholds are 0, and mining is instant. */
export const SMALL = { epochs: 26, peers: 8, builders: 2, degree: 4, workloads: [{ from: 12, perEpoch: 6 }] }

export const simulated = async (changes = {}) =>
  simulate(await readScenario(scenarioFile({ ...SMALL, ...changes })))
