import { basename, extname, resolve } from 'node:path'
import * as z from 'zod'
import { Refusal } from '../core/refusal.ts'
import { openYamlFile } from '../files/yaml-file.ts'
import { decimal } from '../runtime/value-schemas.ts'
import type { YamlText } from '../runtime/yaml-text.ts'
import { isPlugInPath, loadAdversary } from './adversary.ts'
import { findScenario } from './bundled-scenarios.ts'
import { SCENARIO, type Scenario } from './scenario.ts'
import { hostileSeats } from './seats.ts'

const MAX_LINKS = 200_000
const MAX_WRITES = 1_000_000

/** Dotted keys, each with the YAML text that replaces the file's value. */
export type Overrides = Record<string, string>

/** The mistakes that show only between keys. */
function checkWhole(file: YamlText, scenario: z.output<typeof SCENARIO>): void {
  const { peers, builders, topology, degree, epochs, workloads } = scenario
  if (builders > peers)
    throw file.refuseAt(['builders'], `must be at most the ${peers} peers, among which they count`)
  if ((peers * { full: peers, random: degree, ring: 2, line: 2, star: 2 }[topology]) / 2 > MAX_LINKS)
    throw file.refuseAt(['peers'], `make over ${MAX_LINKS} links; use fewer, or a sparser topology`)
  if (workloads.reduce((sum, { perEpoch }) => sum + perEpoch * epochs, 0) > MAX_WRITES)
    throw file.refuseAt(['workloads'], `make over ${MAX_WRITES} writes; lower "perEpoch" or "epochs"`)
  for (const key of ['partitions', 'clockSteps', 'workloads', 'adversaries'] as const) {
    for (const [i, { from, to }] of scenario[key].entries()) {
      if (from >= epochs) throw file.refuseAt([key, i, 'from'], `must be before the run ends, at ${epochs}`)
      if (to <= from) throw file.refuseAt([key, i, 'to'], `must be after "from", which is ${from}`)
    }
  }
}

function checkNotaries(file: YamlText, scenario: z.output<typeof SCENARIO>): void {
  const { notaries, notariesFrom, handovers, peers, epochs } = scenario
  const hostile = hostileSeats(scenario).length
  if (notaries > peers)
    throw file.refuseAt(['notaries'], `must be at most the ${peers} peers, among which they count`)
  if (hostile > 0 && hostile >= notaries)
    throw file.refuseAt(['notaries'], `must be more than the ${hostile} that the adversaries take`)
  for (const [key, given] of Object.entries({
    notariesFrom: notariesFrom > 0 ? [notariesFrom] : [],
    handovers,
  })) {
    if (given.length > 0 && notaries === 0) throw file.refuseAt([key], 'needs "notaries"')
    if (given.some((epoch) => epoch >= epochs))
      throw file.refuseAt([key], `must be before the run ends, at ${epochs}`)
  }
}

/** `given` is a file's path, or a bundled scenario's name. */
export async function readScenario(given: string, overrides: Overrides = {}): Promise<Scenario> {
  const { path, plugInDir } = findScenario(given)
  const file = await openYamlFile(path)
  for (const [key, text] of Object.entries(overrides)) file.set(key, text)
  const scenario = file.parse(SCENARIO)
  checkWhole(file, scenario)

  // Only a plug-in knows its options, so they are checked once it is loaded.
  const schemas: z.ZodType<{ options: Record<string, number> }>[] = []
  for (const [i, adversary] of scenario.adversaries.entries()) {
    if (isPlugInPath(adversary.kind)) adversary.kind = resolve(plugInDir, adversary.kind)
    const { defaults, isNotary = false } = await loadAdversary(adversary.kind).catch((error) => {
      throw error instanceof Refusal ? file.refuseAt(['adversaries', i, 'kind'], error.message) : error
    })
    adversary.notary ||= isNotary
    const options = Object.entries(defaults).map(([name, value]) => [
      name,
      z._default(decimal(0, 1e6), value),
    ])
    schemas.push(z.object({ options: z.strictObject(Object.fromEntries(options)).prefault({}) }) as never)
  }
  checkNotaries(file, scenario)
  if (schemas.length > 0) {
    const { adversaries } = file.parse(z.object({ adversaries: z.tuple(schemas as [(typeof schemas)[0]]) }))
    for (const [i, { options }] of adversaries.entries()) scenario.adversaries[i]!.options = options
  }
  return { ...scenario, name: scenario.name ?? basename(path, extname(path)) }
}
