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

const list = <T>(item: z.core.$ZodType<T>): z.ZodType<T[]> =>
  z
    .array(item, 'must be a list, each item starting with "- "')
    .max(256, 'must have at most 256 items')
    .default([])

/** In epochs from the start. With no `to`, it lasts as long as the run. */
const SPAN = { from: z._default(decimal(0, MAX_EPOCHS), 0), to: z._default(decimal(0, MAX_EPOCHS), Infinity) }
const HASH_RATE = [1, 1e12] as const

const OUTAGES = z
  .strictObject({ perEpoch: decimal(0, 1000), downEpochs: range(0, MAX_EPOCHS).default([1, 3]) })
  .default({ perEpoch: 0, downEpochs: [1, 3] })

const WORKLOAD = z.strictObject({
  ...SPAN,
  category: z._default(oneOf('data', 'rank', 'gov'), 'data'),
  shape: z._default(oneOf('steady', 'rising', 'bursty'), 'steady'),
  perEpoch: decimal(0, 10_000),
  burstEpochs: z._default(decimal(0.01, MAX_EPOCHS), 2),
  restEpochs: z._default(decimal(0, MAX_EPOCHS), 8),
  writers: z._default(whole(1, MAX_PEERS, 'all'), Infinity),
  ops: z._default(whole(1, MAX_OPS), 1),
  keys: z._default(whole(MAX_OPS), 100_000),
  surplus: z._default(whole(0, SURPLUS_CAP), DEFAULT_SURPLUS),
  maxWork: z._default(whole(1), DEFAULT_MAX_WORK),
})

const ADVERSARY = z.strictObject({
  ...SPAN,
  kind: someText,
  count: z._default(whole(0, 1000), 1),
  hashRate: z._default(decimal(...HASH_RATE), 2_500_000),
  notary: z._default(yesOrNo, false),
  options: z.custom<Record<string, number>>().default({}),
})

export const SCENARIO = z.strictObject({
  name: z.optional(someText),
  seed: z._default(whole(0), 1),
  epochs: whole(1, MAX_EPOCHS),
  epochMs: z._default(epochLength, 2000),
  peers: whole(1, MAX_PEERS),
  builders: z._default(whole(1, MAX_PEERS), 1),
  notaries: z._default(whole(0, MAX_NOTARIES), 0),
  notariesFrom: z._default(whole(0, MAX_EPOCHS), 0),
  handovers: list(whole(0, MAX_EPOCHS)),
  lightClients: z._default(whole(0, MAX_LIGHT_CLIENTS), 0),
  reorgWindow: z._default(SETTINGS.reorgWindow.schema, SETTINGS.reorgWindow.fallback),
  finalityMs: z._default(SETTINGS.finalityMs.schema, SETTINGS.finalityMs.fallback),
  topology: z._default(oneOf('random', 'ring', 'line', 'star', 'full'), 'random'),
  degree: z._default(whole(2, 100), 8),
  latencyMs: range(0, 60_000).default([10, 80]),
  uplinkMbps: range(0.01, 1e6).default([100, 100]),
  loss: z._default(decimal(0, 1), 0),
  clockSkewMs: z._default(decimal(0, 3_600_000), 0),
  hashRate: range(...HASH_RATE).default([2_500_000, 2_500_000]),
  cpuSpeed: z._default(decimal(0.001, 1000), 1),
  churn: OUTAGES,
  crashes: OUTAGES,
  partitions: list(z.strictObject({ ...SPAN, share: z._default(decimal(0, 1), 0.5) })),
  clockSteps: list(
    z.strictObject({
      ...SPAN,
      byMs: decimal(-MAX_STEP_MS, MAX_STEP_MS),
      peers: range(0, MAX_PEERS).default([0, MAX_PEERS]),
    }),
  ),
  workloads: list(WORKLOAD),
  adversaries: list(ADVERSARY),
  operator: z._default(yesOrNo, false),
  randomFaults: z._default(yesOrNo, false),
})

export type Scenario = z.output<typeof SCENARIO> & { name: string }
export type Workload = Scenario['workloads'][number]
