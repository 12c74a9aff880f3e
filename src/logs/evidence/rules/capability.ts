// Capabilities: UCAN-style JWTs, each chained to its parent by hash, up to the user's DID (§7).
import { blake3 } from '@noble/hashes/blake3.js'
import * as z from 'zod'
import { randomBytes, toHex, utf8 } from '../../../core/bytes.ts'
import type { Signer } from '../../../core/crypto/backend.ts'
import { encodePart, isTextSigned, readJwt, signJwt } from '../../../core/jws.ts'
import { Refusal } from '../../../core/refusal.ts'
import { type Hex, shapedAs, Text } from '../../../runtime/shapes.ts'
import { didOf, keyOfDid, type OpId } from './ids.ts'
import type { Op } from './op.ts'
import { ACTIONS, type Action, KINDS, RESOURCES, type Resource, Word } from './payloads.ts'
import { SanitizeRules } from './sanitize.ts'

const Words = z.array(Word).max(32)
const SCOPE = z.strictObject({
  resources: z.array(z.enum(RESOURCES)).max(RESOURCES.length),
  actions: z.array(z.enum(ACTIONS)).max(ACTIONS.length),
  caveats: z.strictObject({
    source_types: Words.optional(),
    predicates: Words.optional(),
    /** The first and last time of the ops that it covers. */
    time_range: z.tuple([z.int(), z.int()]).optional(),
    sanitize: SanitizeRules.optional(),
  }),
})
export type Scope = z.output<typeof SCOPE>

export const EVERYTHING: Scope = { resources: [...RESOURCES], actions: [...ACTIONS], caveats: {} }

const CLAIMS = z.strictObject({
  iss: z.string(),
  aud: z.string(),
  att: SCOPE,
  /** The parent token's hash, if there is one. */
  prf: z.array(z.string()).max(1),
  nnc: z.string(),
  /** The device's name. */
  fct: z.strictObject({ name: Text.max(100) }),
})
export type Token = z.output<typeof CLAIMS> & { hash: Hex }

const HEADER = { alg: 'EdDSA', typ: 'JWT' }

export const tokenHash = (token: string): Hex => toHex(blake3(utf8(token)))

export function issueToken(
  issuer: Signer,
  to: { node: string; name: string },
  att: Scope,
  parent?: Hex,
): string {
  const claims = shapedAs('BAD_FIELD', 'the capability', CLAIMS, {
    iss: didOf(toHex(issuer.publicKey)),
    aud: didOf(to.node),
    att,
    prf: parent ? [parent] : [],
    nnc: toHex(randomBytes(8)),
    fct: { name: to.name },
  })
  return signJwt(issuer, HEADER, claims)
}

/** A token that its issuer has signed. */
export function readToken(token: string): Token {
  const jwt = readJwt(token)
  if (!jwt) throw new Refusal('MALFORMED', 'its token is not a JWT')
  const claims = shapedAs('MALFORMED', 'the token', CLAIMS, jwt.claims)
  const issuer = keyOfDid(claims.iss)
  if (!issuer || !keyOfDid(claims.aud))
    throw new Refusal('MALFORMED', 'its token must be from and to an Ed25519 did:key')
  if (!token.startsWith(`${encodePart(HEADER)}.`) || !isTextSigned(issuer, jwt.signed, jwt.signature))
    throw new Refusal('FORGED', 'its token is not signed by its issuer')
  return { ...claims, hash: tokenHash(token) }
}

/** With no list, anything is allowed. */
const allAmong = <T>(some: readonly T[] | undefined, allowed: readonly T[] | undefined): boolean =>
  !allowed || (some?.every((item) => allowed.includes(item)) ?? false)

const isWithin = (span: readonly number[] | undefined, range: readonly number[] | undefined): boolean =>
  !range || (span !== undefined && span[0]! >= range[0]! && span[1]! <= range[1]!)

/** The first thing in which `child` is wider than `parent`, if there is one. */
export function widening(parent: Scope, child: Scope): string | undefined {
  const checks = {
    resources: allAmong(child.resources, parent.resources),
    actions: allAmong(child.actions, parent.actions),
    source_types: allAmong(child.caveats.source_types, parent.caveats.source_types),
    predicates: allAmong(child.caveats.predicates, parent.caveats.predicates),
    time_range: isWithin(child.caveats.time_range, parent.caveats.time_range),
    sanitize: allAmong(parent.caveats.sanitize ?? [], child.caveats.sanitize ?? []),
  }
  return Object.entries(checks).find(([, holds]) => !holds)?.[0]
}

/** The kinds of data in an op and in all that it rests on. So a device that may read an op may read its supports too. */
export interface Label {
  resources: Resource[]
  sources: string[]
  predicates: string[]
  span: [first: number, last: number]
}

/** Of two sorted lists. Labels are never changed, so they may share one. */
function union<T>(some: T[], more: T[]): T[] {
  if (more.every((item) => some.includes(item))) return some
  return some.length === 0 ? more : [...some, ...more.filter((item) => !some.includes(item))].sort()
}

/** A mark has just its supports' label, so that every device with a record hears that it was forgotten or rejected. */
export function labelOf({ payload, supports, timestamp: [wallMs] }: Op, labelAt: (id: OpId) => Label): Label {
  const { resource, marks } = KINDS[payload.type]
  const label: Label = {
    resources: marks ? [] : [resource],
    sources: payload.type === 'ingest' ? [payload.source_type] : [],
    predicates: payload.type === 'claim' ? [payload.predicate] : [],
    span: marks ? [Infinity, -Infinity] : [wallMs, wallMs],
  }
  for (const { resources, sources, predicates, span } of supports.map(labelAt)) {
    label.resources = union(resources, label.resources)
    label.sources = union(sources, label.sources)
    label.predicates = union(predicates, label.predicates)
    label.span = [Math.min(label.span[0], span[0]), Math.max(label.span[1], span[1])]
  }
  return label
}

/** Why the scope does not allow this action on data with this label, if it does not. */
export function objection(
  { resources, actions, caveats }: Scope,
  action: Action,
  label: Label,
): string | undefined {
  if (!actions.includes(action)) return `the action "${action}"`
  if (!allAmong(label.resources, resources)) return `the resource "${label.resources.join('", "')}"`
  if (!allAmong(label.sources, caveats.source_types)) return `the source type "${label.sources.join('", "')}"`
  if (!allAmong(label.predicates, caveats.predicates))
    return `the predicate "${label.predicates.join('", "')}"`
  return isWithin(label.span, caveats.time_range) ? undefined : 'that time'
}

/** To write, a device needs the op's own resource and time, and the caveats of all that it rests on. */
export function objectionToWriting(
  scope: Scope,
  { payload, timestamp: [wallMs] }: Op,
  label: Label,
): string | undefined {
  const { resource, action = 'write' } = KINDS[payload.type]
  return objection(scope, action, { ...label, resources: [resource], span: [wallMs, wallMs] })
}
