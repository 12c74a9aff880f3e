import * as z from 'zod'
import { type Hex, Text, Uint } from '../../../runtime/shapes.ts'
import { type Commit, contentOf, EventType, enclaveIdOf } from './commit.ts'
import { type EncError, invalidCommit } from './errors.ts'
import { entriesOf, PublicKey } from './fields.ts'
import { type Endpoint, endpointUrl } from './role-changes.ts'
import { MAX_CUSTOM_ROLES, OPS, OWNER, REGISTRATIONS, RESERVED_ROLES, Schema } from './schema.ts'

/** A proof of membership reads every id of its bundle. */
const MAX_BUNDLE_SIZE = 16_384
const MAX_SCHEMA_ENTRIES = 2048
const NEED_TARGETS = ['Grant', 'Grant_Push', 'Revoke', 'Revoke_Self', 'Move']

const RoleName = Text.min(1, 'must not be empty')
  .max(256, 'must be at most 256 characters')
  .refine(
    (name) => Object.hasOwn(RESERVED_ROLES, name) || !/^(self|owner|node|any)$/i.test(name),
    'must not pass for Self, Owner, Node or Any',
  )

export const SCHEMA_ENTRY = z
  .object({
    event: EventType,
    role: RoleName,
    ops: z.array(z.enum(OPS, `must be one of ${OPS.join(', ')}`), 'must be a list'),
    target_roles: z.array(RoleName, 'must be a list').optional(),
  })
  .refine(
    ({ event, ops, target_roles }) => target_roles || !ops.includes('C') || !NEED_TARGETS.includes(event),
    'must have "target_roles"',
  )

const HOLDER = z.preprocess(
  (given) => (typeof given === 'string' ? { identity: given } : given),
  z.object({ identity: PublicKey, endpoint: Text.optional() }, 'must be a public key'),
)

const CONTENT = z.object({
  enc_v: z.literal(1, 'must be 1'),
  RBAC: z.object({
    use_temp: z.literal('none', 'must be "none": version 1 has no templates'),
    schema: z
      .array(z.unknown(), 'must be a list')
      .max(MAX_SCHEMA_ENTRIES, `must have at most ${MAX_SCHEMA_ENTRIES} entries`)
      .pipe(z.array(SCHEMA_ENTRY)),
    initial_state: entriesOf(z.array(HOLDER, 'must be a list')),
  }),
  meta: z.unknown().optional(),
  bundle: z
    .object({
      size: Uint.min(1, 'must be at least 1')
        .max(MAX_BUNDLE_SIZE, `must be at most ${MAX_BUNDLE_SIZE}`)
        .default(256),
      timeout: Uint.default(5000),
    })
    .prefault({}),
})

/** What never changes about an enclave, and how it starts. */
export interface Manifest {
  schema: Schema
  bundle: { size: number; timeout: number }
  owner: Hex
  roles: Map<Hex, bigint>
  endpoints: Endpoint[]
  isRegistry: boolean
  /** Its tag `["overlay", "off"]` keeps its heads from being anchored or gossiped, which would show that it is active. */
  isOffOverlay: boolean
}

/** §7, Manifest Validation. */
export function readManifest(commit: Commit): Manifest {
  const refuse = (problem: string): EncError => invalidCommit(`the Manifest ${problem}`)
  if (commit.enclave !== enclaveIdOf(commit))
    throw refuse(`must have the "enclave" that it derives, ${enclaveIdOf(commit)}`)
  const { RBAC, bundle } = contentOf(commit, CONTENT, 'the Manifest')
  const names = new Set([
    ...Object.keys(RESERVED_ROLES),
    ...RBAC.schema.flatMap((entry) => [entry.role, ...(entry.target_roles ?? [])]),
  ])
  if (names.size > MAX_CUSTOM_ROLES + 4) throw refuse(`has more than ${MAX_CUSTOM_ROLES} custom roles`)
  const schema = new Schema(RBAC.schema)

  const roles = new Map<Hex, bigint>()
  const endpoints: Endpoint[] = []
  for (const [name, holders] of RBAC.initial_state) {
    const role = (schema.roles.get(name) ?? 0n) & (schema.custom | OWNER)
    if (!role)
      throw refuse(
        `gives out "${name.slice(0, 256)}", which is neither Owner nor a custom role of its schema`,
      )
    for (const { identity, endpoint } of holders) {
      roles.set(identity, (roles.get(identity) ?? 0n) | role)
      if (endpoint !== undefined) endpoints.push({ identity, role: name, url: endpointUrl(endpoint) })
    }
  }
  const owners = [...roles].filter(([, mask]) => mask & OWNER)
  if (owners.length !== 1)
    throw refuse(`must have exactly one Owner in "initial_state", not ${owners.length}`)
  return {
    schema,
    bundle,
    owner: owners[0]![0],
    roles,
    endpoints,
    isRegistry: REGISTRATIONS.every((type) => RBAC.schema.some(({ event }) => event === type)),
    isOffOverlay: commit.tags.some(([name, value]) => name === 'overlay' && value === 'off'),
  }
}
