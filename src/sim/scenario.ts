import * as z from 'zod'
import { epochLength } from '../net/network-text.ts'
import { SETTINGS } from '../node/settings.ts'
import { DEFAULT_MAX_WORK, DEFAULT_SURPLUS } from '../protocol/bidding.ts'
import { MAX_OPS, SURPLUS_CAP } from '../protocol/constants.ts'
import { MAX_NOTARIES } from '../protocol/notaries/set.ts'
import { decimal, oneOf, someText, whole, yesOrNo } from '../runtime/value-schemas.ts'
import type { Range } from './random.ts'

const MAX_PEERS = 20_000
const MAX_LIGHT_CLIENTS = 1000
const MAX_EPOCHS = 100_000
const MAX_STEP_MS = 40 * 86_400_000

/** One number, or two between which each peer or link draws its own. */
function range(least: number, most: number): z.ZodType<Range> {
  const bound = decimal(least, most)
  return z
    .preprocess(
      (value) => (Array.isArray(value) ? value : [value, value]),
      z.array(z.unknown()).length(2, 'must be a number, or two in a list such as [10, 50]'),
    )
    .transform((pair, context): Range => {
      const bounds = pair.map((value) => bound.safeParse(value))
      const issue = bounds.find(({ error }) => error)?.error?.issues[0]
      if (issue) context.addIssue({ code: 'custom', message: issue.message })
      return bounds.map(({ data }) => data ?? 0).sort((a, b) => a - b) as [number, number]
    })
}

const list = <T>(item: z.ZodType<T>): z.ZodType<T[]> =>
  z
    .array(item, 'must be a list, each item starting with "- "')
    .max(256, 'must have at most 256 items')
    .default([])

/** In epochs from the start. With no `to`, it lasts as long as the run. */
const SPAN = { from: decimal(0, MAX_EPOCHS).default(0), to: decimal(0, MAX_EPOCHS).default(Infinity) }
const HASH_RATE = [1, 1e12] as const

const OUTAGES = z
  .strictObject({ perEpoch: decimal(0, 1000), downEpochs: range(0, MAX_EPOCHS).default([1, 3]) })
  .default({ perEpoch: 0, downEpochs: [1, 3] })

const WORKLOAD = z.strictObject({
  ...SPAN,
  category: oneOf('data', 'rank', 'gov').default('data'),
  shape: oneOf('steady', 'rising', 'bursty').default('steady'),
  perEpoch: decimal(0, 10_000),
  burstEpochs: decimal(0.01, MAX_EPOCHS).default(2),
  restEpochs: decimal(0, MAX_EPOCHS).default(8),
  writers: whole(1, MAX_PEERS, 'all').default(Infinity),
  ops: whole(1, MAX_OPS).default(1),
  keys: whole(MAX_OPS).default(100_000),
  surplus: whole(0, SURPLUS_CAP).default(DEFAULT_SURPLUS),
  maxWork: whole(1).default(DEFAULT_MAX_WORK),
})

const ADVERSARY = z.strictObject({
  ...SPAN,
  kind: someText,
  count: whole(0, 1000).default(1),
  hashRate: decimal(...HASH_RATE).default(2_500_000),
  notary: yesOrNo.default(false),
  options: z.custom<Record<string, number>>().default({}),
})

export const SCENARIO = z.strictObject({
  name: someText.optional(),
  seed: whole(0).default(1),
  epochs: whole(1, MAX_EPOCHS),
  epochMs: epochLength.default(2000),
  peers: whole(1, MAX_PEERS),
  builders: whole(1, MAX_PEERS).default(1),
  notaries: whole(0, MAX_NOTARIES).default(0),
  notariesFrom: whole(0, MAX_EPOCHS).default(0),
  handovers: list(whole(0, MAX_EPOCHS)),
  lightClients: whole(0, MAX_LIGHT_CLIENTS).default(0),
  reorgWindow: SETTINGS.reorgWindow.schema.default(SETTINGS.reorgWindow.fallback),
  finalityMs: SETTINGS.finalityMs.schema.default(SETTINGS.finalityMs.fallback),
  topology: oneOf('random', 'ring', 'line', 'star', 'full').default('random'),
  degree: whole(2, 100).default(8),
  latencyMs: range(0, 60_000).default([10, 80]),
  uplinkMbps: range(0.01, 1e6).default([100, 100]),
  loss: decimal(0, 1).default(0),
  clockSkewMs: decimal(0, 3_600_000).default(0),
  hashRate: range(...HASH_RATE).default([2_500_000, 2_500_000]),
  cpuSpeed: decimal(0.001, 1000).default(1),
  churn: OUTAGES,
  crashes: OUTAGES,
  partitions: list(z.strictObject({ ...SPAN, share: decimal(0, 1).default(0.5) })),
  clockSteps: list(
    z.strictObject({
      ...SPAN,
      byMs: decimal(-MAX_STEP_MS, MAX_STEP_MS),
      peers: range(0, MAX_PEERS).default([0, MAX_PEERS]),
    }),
  ),
  workloads: list(WORKLOAD),
  adversaries: list(ADVERSARY),
  operator: yesOrNo.default(false),
  randomFaults: yesOrNo.default(false),
})

export type Scenario = z.output<typeof SCENARIO> & { name: string }
export type Workload = Scenario['workloads'][number]
