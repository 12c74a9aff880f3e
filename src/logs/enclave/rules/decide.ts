// Whether an enclave takes a commit, and what then changes. A sequencer and an auditor both ask here.
import * as z from 'zod'
import { type Hex, Hex32, Text } from '../../../runtime/shapes.ts'
import { autoDeleteAt, type Commit, contentOf } from './commit.ts'
import { EncError, invalidCommit, unauthorized } from './errors.ts'
import type { Manifest } from './manifest.ts'
import { type Migration, readMigration } from './migration.ts'
import { type Registration, type RegistryView, register } from './registry.ts'
import { type Endpoint, effectiveRoles, ROLE_EVENTS, RoleChanges } from './role-changes.ts'
import { OWNER, REGISTRATIONS, type Subject } from './schema.ts'

export const PHASES = ['active', 'paused', 'terminated'] as const
export type Phase = (typeof PHASES)[number]

const PHASE_AFTER = new Map<string, Phase>([
  ['Pause', 'paused'],
  ['Resume', 'active'],
  ['Terminate', 'terminated'],
])
const WHILE_PAUSED = ['Resume', 'Terminate', 'Migrate']
const PREDEFINED = new Set(['Manifest', ...ROLE_EVENTS, ...PHASE_AFTER.keys(), 'Migrate', 'Update', 'Delete'])

/** Appendix B. */
const isContentType = (type: string): boolean => !PREDEFINED.has(type)

/** Only these may lose their content. The rules read that of every other event, so a replay needs it. */
export const isErasable = (type: string): boolean => isContentType(type) || type === 'Update'

/** Whether this is a Registry's entry. The rules read entries, so a Delete hides one and does not erase it. */
export const isListed = ({ isRegistry }: Manifest, type: string): boolean =>
  isRegistry && REGISTRATIONS.includes(type)

/** Whether the rules may parse such a commit's content. Any other content is text that they never look into. */
export function hasJsonContent(type: string, isRegistry: boolean): boolean {
  if (type === 'Update' || REGISTRATIONS.includes(type)) return isRegistry
  return PREDEFINED.has(type) && !PHASE_AFTER.has(type)
}

export interface Target extends Subject {
  seq: number
  isDeleted: boolean
}

/** An enclave as it stands before the commit. */
interface EnclaveView extends RegistryView {
  manifest: Manifest
  phase: Phase
  nextSeq: number
  rolesOf(identity: Hex): bigint
  find(id: Hex): Target | undefined
}

export interface Decision {
  /** The new roles of each identity. `lost` has the roles taken away at any step, whose endpoints go with them. */
  roles?: Map<Hex, bigint>
  lost?: Map<Hex, bigint>
  endpoints?: Endpoint[]
  /** The event that an Update or a Delete names. */
  target?: Target
  phase?: Phase
  /** The caller must check `ct_root` against the log, which these rules cannot see. */
  migration?: Migration
  /** In a Registry: the key that this event lists, or whose entry it updates. */
  registration?: Registration
}

const DELETE = z.object({
  reason: z.enum(['author', 'moderator'], 'must be "author" or "moderator"'),
  note: Text.optional(),
})

/** The id in its `r` tag. One marked "target" outranks a general reference, and a reply or the like never counts. */
function targetIdOf({ type, tags }: Pick<Commit, 'type' | 'tags'>): Hex {
  const references = tags.filter(
    ([name, , context = '']) => name === 'r' && !['reply', 'quote', 'thread'].includes(context),
  )
  const marked = references.filter(([, , context]) => context === 'target')
  const [only, second] = marked.length > 0 ? marked : references
  const id = Hex32.safeParse(only?.[1]).data
  if (id && !second) return id
  throw invalidCommit(`${type} must name one event, with the tag ["r", its id]`)
}

/** E8. */
function decideOnTarget(commit: Commit, view: EnclaveView, roles: bigint): Decision {
  const target = view.find(targetIdOf(commit))
  if (!target || !isContentType(target.type) || target.isDeleted)
    throw invalidCommit(`${commit.type} must name a Content Event of this enclave that is not deleted`)
  if (commit.type === 'Delete') contentOf(commit, DELETE)
  if (!view.manifest.schema.allowsOn(commit.from, roles, commit.type === 'Update' ? 'U' : 'D', target))
    throw unauthorized(`none of your roles may ${commit.type.toLowerCase()} that event`)
  if (commit.type === 'Delete' || !isListed(view.manifest, target.type)) return { target }
  const registration = register(target.type, commit, view)
  if (view.listing(target.type, registration.key)?.seq !== target.seq)
    throw invalidCommit('an Update must name the current entry for the key that it registers')
  return { target, registration }
}

/** §9, E7. */
function decideMigration(commit: Commit, view: EnclaveView, roles: bigint): Decision {
  if (!(roles & OWNER)) throw unauthorized('only the Owner may migrate an enclave')
  const migration = readMigration(commit)
  if (migration.new_sequencer === view.sequencer)
    throw invalidCommit('"new_sequencer" is the sequencer already')
  if (migration.prev_seq !== view.nextSeq - 1)
    throw new EncError('INVALID_COMMIT', `"prev_seq" must be the last event's, ${view.nextSeq - 1}`, {
      prev_seq: view.nextSeq - 1,
    })
  return { migration }
}

/** The caller has checked the commit's hash, signature and expiry, and that it is not a repeat. */
export function decide(commit: Commit, view: EnclaveView): Decision {
  const { type, from } = commit
  const { manifest, phase, sequencer } = view
  autoDeleteAt(commit)
  if (type === 'Manifest') {
    if (view.nextSeq > 0)
      throw new EncError(
        'DUPLICATE',
        'this enclave exists already; put a unique value in "meta" to make another',
      )
    return { roles: manifest.roles, endpoints: manifest.endpoints }
  }
  if (phase === 'terminated')
    throw new EncError('ENCLAVE_TERMINATED', 'the enclave has been terminated, and takes no more commits')
  if (phase === 'paused' && !WHILE_PAUSED.includes(type))
    throw new EncError('ENCLAVE_PAUSED', `the enclave is paused, and takes only ${WHILE_PAUSED.join(', ')}`)

  if (ROLE_EVENTS.includes(type)) {
    const changes = new RoleChanges(manifest.schema, from, sequencer, (identity) => view.rolesOf(identity))
    changes.apply(type, contentOf(commit, z.unknown()))
    return { roles: changes.roles, lost: changes.lost, endpoints: changes.endpoints }
  }
  const roles = effectiveRoles(view.rolesOf(from), from, sequencer)
  if (type === 'Update' || type === 'Delete') return decideOnTarget(commit, view, roles)
  if (type === 'Migrate') return decideMigration(commit, view, roles)
  if (!manifest.schema.allows(roles, 'C', type)) throw unauthorized(`none of your roles may create ${type}`)
  if (isListed(manifest, type)) return { registration: register(type, commit, view) }
  return { phase: PHASE_AFTER.get(type) }
}
