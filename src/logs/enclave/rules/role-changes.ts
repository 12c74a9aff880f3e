// The access-control events (§7, E7).
import * as z from 'zod'
import { type Hex, Hex32, Text } from '../../../runtime/shapes.ts'
import { EncError, invalidCommit, parseAs, unauthorized } from './errors.ts'
import { Bitmask, formatBitmask, PublicKey } from './fields.ts'
import { ANY, NODE, OWNER, type Schema, SELF } from './schema.ts'

const MAX_OPERATIONS = 1000
const MAX_URL_LENGTH = 2048

/** Where the events of one role go for one identity (E12). */
export interface Endpoint {
  identity: Hex
  role: string
  url: string
}

/** Plain HTTP and private addresses pass here. Refusing them is each node's choice, and not a rule of the log. */
export function endpointUrl(text: unknown): string {
  const isPlain =
    typeof text === 'string' &&
    text.length <= MAX_URL_LENGTH &&
    /^https?:\/\/[^\s\p{Cc}\p{Cs}]+$/iu.test(text)
  const url = isPlain && URL.canParse(text) ? new URL(text) : null
  if (url && !url.username && !url.password) return text as string
  throw new EncError(
    'INVALID_ENDPOINT_URL',
    `an endpoint must be an https:// URL of at most ${MAX_URL_LENGTH} characters, with no password`,
  )
}

/** The stored roles, plus Any for everyone and Node for the sequencer. */
export function effectiveRoles(stored: bigint, identity: Hex, sequencer: Hex): bigint {
  return stored | ANY | (identity === sequencer ? NODE : 0n)
}

const GRANT = z.object({ role: Text, identity: Hex32 })
const GRANT_PUSH = z.object({ role: Text, identity: PublicKey, endpoint: z.unknown() })
const REVOKE_SELF = z.object({ role: Text })
const MOVE = z.object({ identity: Hex32, from: Bitmask, to: Bitmask })
const TRANSFER = z.object({ new_owner: PublicKey })
const BUNDLE = z.object({
  operations: z
    .array(z.unknown(), 'must be a list')
    .min(1, 'must not be empty')
    .max(MAX_OPERATIONS, `must be at most ${MAX_OPERATIONS}`),
})

const OPERATIONS = ['Grant', 'Grant_Push', 'Revoke', 'Revoke_Self', 'Move', 'Force_Move'] as const
const OPERATION = z.object({ type: z.enum(OPERATIONS, `must be one of ${OPERATIONS.join(', ')}`) })
export const ROLE_EVENTS: readonly string[] = [...OPERATIONS, 'Transfer_Owner', 'AC_Bundle']

/** What one event does to roles. It writes only to itself, so one that fails part-way has changed nothing. */
export class RoleChanges {
  readonly roles = new Map<Hex, bigint>()
  /** The roles that each identity lost at any step. Their endpoints go, even if a later step gave the roles back. */
  readonly lost = new Map<Hex, bigint>()
  endpoints: Endpoint[] = []
  readonly #schema: Schema
  readonly #actor: Hex
  readonly #sequencer: Hex
  readonly #stored: (identity: Hex) => bigint

  constructor(schema: Schema, actor: Hex, sequencer: Hex, stored: (identity: Hex) => bigint) {
    this.#schema = schema
    this.#actor = actor
    this.#sequencer = sequencer
    this.#stored = stored
  }

  #rolesOf(identity: Hex): bigint {
    return this.roles.get(identity) ?? this.#stored(identity)
  }

  #set(identity: Hex, roles: bigint): void {
    const taken = this.#rolesOf(identity) & ~roles
    this.roles.set(identity, roles)
    if (!taken) return
    this.lost.set(identity, (this.lost.get(identity) ?? 0n) | taken)
    this.endpoints = this.endpoints.filter(
      (known) => known.identity !== identity || !(this.#schema.roles.get(known.role)! & taken),
    )
  }

  /** Checks that the actor has C for the type, and returns the roles that it may give and take with it. */
  #authorize(type: string): bigint {
    const self = type === 'Revoke_Self' ? SELF : 0n
    const roles = effectiveRoles(this.#rolesOf(this.#actor), this.#actor, this.#sequencer) | self
    if (!this.#schema.allows(roles, 'C', type)) throw unauthorized(`none of your roles may create ${type}`)
    return this.#schema.targetsOf(roles, type)
  }

  #target(type: string, name: string): bigint {
    const targets = this.#authorize(type)
    const role = (this.#schema.roles.get(name) ?? 0n) & targets
    if (role) return role
    throw unauthorized(
      `"${name.slice(0, 256)}" is not among your targets for ${type}: ${this.#schema.namesOf(targets).join(', ') || 'none'}`,
    )
  }

  apply(type: string, content: unknown): void {
    const read = <T>(schema: z.ZodType<T>): T => parseAs('INVALID_COMMIT', `the ${type}`, schema, content)
    if (type === 'Grant' || type === 'Revoke') {
      const { role, identity } = read(GRANT)
      const bit = this.#target(type, role)
      this.#set(identity, type === 'Grant' ? this.#rolesOf(identity) | bit : this.#rolesOf(identity) & ~bit)
    } else if (type === 'Grant_Push') {
      const { role, identity, endpoint } = read(GRANT_PUSH)
      this.#set(identity, this.#rolesOf(identity) | this.#target(type, role))
      this.endpoints.push({ identity, role, url: endpointUrl(endpoint) })
    } else if (type === 'Revoke_Self') {
      const { role } = read(REVOKE_SELF)
      if (role === 'Owner')
        throw new EncError(
          'OWNER_SELF_REVOKE_FORBIDDEN',
          'an enclave always has an Owner; use Transfer_Owner or Terminate',
        )
      this.#set(this.#actor, this.#rolesOf(this.#actor) & ~this.#target(type, role))
    } else if (type === 'Move' || type === 'Force_Move') this.#move(type, read(MOVE))
    else if (type === 'Transfer_Owner') this.#transfer(read(TRANSFER).new_owner)
    else this.#applyAll(read(BUNDLE).operations)
  }

  #move(type: string, { identity, from, to }: z.output<typeof MOVE>): void {
    const targets = this.#authorize(type)
    const held = this.#rolesOf(identity)
    if (held !== from) {
      const masks = { expected: formatBitmask(from), actual: formatBitmask(held) }
      const message = `the identity's roles are ${masks.actual}, not ${masks.expected}`
      throw new EncError('BITMASK_MISMATCH', message, masks)
    }
    if (type === 'Move' && (from | to) & ~targets)
      throw unauthorized(`a Move may hold only your targets, ${formatBitmask(targets)}, in "from" and "to"`)
    if ((from | to) & OWNER)
      throw new EncError('OWNER_BIT_PROTECTED', 'Force_Move cannot touch the Owner; use Transfer_Owner')
    if (to & ~this.#schema.custom)
      throw invalidCommit(
        `"to" may hold only the schema's custom roles, ${formatBitmask(this.#schema.custom)}`,
      )
    this.#set(identity, to)
  }

  #transfer(heir: Hex): void {
    if (!(this.#rolesOf(this.#actor) & OWNER)) throw unauthorized('only the Owner may transfer ownership')
    if (heir === this.#actor) return
    this.#set(this.#actor, this.#rolesOf(this.#actor) & ~OWNER)
    this.#set(heir, this.#rolesOf(heir) | OWNER)
  }

  /** Each operation is authorised against the state that those before it leave. */
  #applyAll(operations: unknown[]): void {
    for (const [index, operation] of operations.entries()) {
      try {
        this.apply(parseAs('INVALID_COMMIT', 'the operation', OPERATION, operation).type, operation)
      } catch (error) {
        if (!(error instanceof EncError)) throw error
        const message = `operation ${index} failed, so none was applied: ${error.message}`
        throw new EncError('AC_BUNDLE_FAILED', message, { failed_index: index, reason: error.code })
      }
    }
  }
}
