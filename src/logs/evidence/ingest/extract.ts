// The deterministic extractor: from what a reader found in an item, to the records that rest on it (§8).
import { toHex } from '../../../core/bytes.ts'
import { encodeCanonical } from '../../../core/cbor.ts'
import { H } from '../../../core/hash.ts'
import type { EntityId, OpId } from '../rules/ids.ts'
import { isA, type Op } from '../rules/op.ts'
import { PAYLOAD, type PayloadInput } from '../rules/payloads.ts'
import type { Projection } from '../store/projection.ts'
import type { Findings, Mention } from './item.ts'

/** A record that is yet to be written. Beside the evidence, it rests on the earlier steps that it lists. */
export interface Step {
  payload: PayloadInput
  supports: Step[]
}

const keyOf = (...parts: unknown[]): string => toHex(H('', Buffer.from(JSON.stringify(parts)))).slice(0, 16)

export function stepsOf(findings: Findings, idOf: (mention: Mention) => EntityId): Step[] {
  const steps: Step[] = []
  const add = (payload: PayloadInput, ...supports: (Step | undefined)[]): Step =>
    steps[steps.push({ payload, supports: supports.filter((step) => step !== undefined) }) - 1]!
  const mentions = new Map<EntityId, Step>()
  function mention(named: Mention): [EntityId, Step] {
    const entity = idOf(named)
    if (!mentions.has(entity))
      mentions.set(entity, add({ type: 'entity', entity, entity_type: named.type, name: named.name }))
    return [entity, mentions.get(entity)!]
  }

  const claims = new Map<string, Step>()
  for (const { subject: named, predicate, object, confidence } of findings.claims) {
    const [subject = null, source] = named ? mention(named) : []
    const key = keyOf(subject, predicate, object)
    if (!claims.has(key))
      claims.set(key, add({ type: 'claim', key, subject, predicate, object, confidence }, source))
  }
  for (const { of, name } of findings.aliases ?? []) {
    const [entity, source] = mention(of)
    add({ type: 'alias', entity, name }, source)
  }
  const [[lead], about, named] = [claims.values(), [...mentions.keys()], [...mentions.values()]]
  let first: Step | undefined
  for (const [at, episode] of (findings.episodes ?? []).entries()) {
    const key = at === 0 ? keyOf(episode.title) : keyOf(episode.title, at)
    const step = add({ type: 'episode', key, ...episode, about }, first ?? lead, ...named)
    first ??= step
  }
  const { action } = findings
  if (action) {
    const key = keyOf(action.text, action.when?.start)
    add({ type: 'action', key, ...action, about }, action.staysDue ? lead : (first ?? lead), ...named)
  }
  for (const pair of findings.merges ?? []) {
    const [[from, one], [into, other]] = [mention(pair.from), mention(pair.into)]
    add({ type: 'merge', from, into }, one, other)
  }
  return steps
}

/** The records that the extractor drew from a piece of evidence. It writes them in one run, straight after it. */
export function drawnFrom(evidence: OpId, projection: Projection): Op[] {
  const { author } = projection.log.get(evidence)
  const ops = projection.vertex(evidence)!.above.map((id) => projection.log.get(id))
  return ops.filter(
    (op) =>
      op.author === author &&
      (isA(op, 'entity', 'alias', 'merge') ||
        ('key' in op.payload && /^[0-9a-f]{16}$/.test(op.payload.key ?? ''))),
  )
}

/** Whether the steps would say just what these records say. */
export function saySame(steps: readonly Step[], held: readonly Op[]): boolean {
  const textOf = (payloads: PayloadInput[]): string =>
    payloads
      .map((payload) =>
        toHex(encodeCanonical({ ...(PAYLOAD.safeParse(payload).data ?? {}), key: undefined })),
      )
      .sort()
      .join()
  return textOf(steps.map(({ payload }) => payload)) === textOf(held.map(({ payload }) => payload))
}

/** What each record says of whom, in a form that a new id, a new title or a new date leaves as it is. */
function meaningsOf(payloads: readonly PayloadInput[]): (string | undefined)[] {
  const mentions = payloads.filter((payload) => payload.type === 'entity')
  const title = payloads.find((payload) => payload.type === 'claim' && payload.subject === null)
  const isCard = title === undefined
  let episodes = 0
  return payloads.map((payload) => {
    if (payload.type !== 'claim')
      return payload.type === 'episode'
        ? `episode ${episodes++}`
        : payload.type === 'action'
          ? 'action'
          : undefined
    const mention = mentions.find(({ entity }) => entity === payload.subject)
    return JSON.stringify(
      isCard
        ? [mention === mentions[0] || mention?.name, payload.predicate, payload.object]
        : [mention?.name, payload.predicate],
    )
  })
}

/**
 * The user's word follows a record's key, and a key changes with a person's id, a title or a date. So a step takes
 * the key of the earlier version's record that means the same. But what the user confirmed or edited is carried over
 * only if it still says the same, or if `isReread`: the bytes are the same.
 */
export function keepKeys(
  steps: readonly Step[],
  earlier: OpId,
  projection: Projection,
  isReread: boolean,
): void {
  const keyIn = (payload: PayloadInput): string | undefined => ('key' in payload ? payload.key : undefined)
  const [now, held] = [steps.map(({ payload }) => payload), drawnFrom(earlier, projection)]
  const [nowKeys, heldKeys] = [new Set(now.map(keyIn)), new Set(held.map(({ payload }) => keyIn(payload)))]
  const heldMeanings = meaningsOf(held.map(({ payload }) => payload))
  const free = new Map(
    held.flatMap((op, at) => (nowKeys.has(keyIn(op.payload)) ? [] : [[heldMeanings[at], op]])),
  )
  for (const [at, meaning] of meaningsOf(now).entries()) {
    const [payload, op] = [now[at]!, meaning && free.get(meaning)]
    if (!op || heldKeys.has(keyIn(payload))) continue
    const isVouched = ['confirm', 'edit'].includes(projection.vertex(op.op_id)!.marks.verdict?.[1] ?? '')
    const saysSame = payload.type === 'claim' && isA(op, 'claim') && payload.object === op.payload.object
    if (isReread || saysSame || !isVouched) Object.assign(payload, { key: keyIn(op.payload) })
    free.delete(meaning)
  }
}
