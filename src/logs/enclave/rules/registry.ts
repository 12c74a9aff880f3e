// What a Registry takes, and from whom (§8, E14).
import * as z from 'zod'
import { toHex } from '../../../core/bytes.ts'
import { type Hex, Hex32, Text, Uint } from '../../../runtime/shapes.ts'
import { autoDeleteAt, type Commit, contentOf } from './commit.ts'
import { type EncError, invalidCommit, recasting, unauthorized } from './errors.ts'
import { checkEvent, EVENT, type Event } from './event.ts'
import { entriesOf } from './fields.ts'
import { BUNDLE_PROOF, isHeadOf, isInBundle, isInLog, Path, SIGNED_HEAD } from './log.ts'
import { readManifest } from './manifest.ts'
import { readMigration } from './migration.ts'
import { OWNER } from './schema.ts'
import { decodeRoles, STATE_PROOF, stateHashFrom, stateKey } from './state-tree.ts'

const short = (most: number): z.ZodString => Text.max(most, `must be at most ${most} characters`)
const atMost = <T>(most: number, item: z.ZodType<T>): z.ZodArray<z.ZodType<T>> =>
  z.array(item, 'must be a list').max(most, `must have at most ${most} entries`)

export const REG_NODE = z.object({
  seq_pub: Hex32,
  endpoints: atMost(
    10,
    z.object({ uri: short(2048).min(1, 'must not be empty'), priority: Uint.optional() }),
  ),
  protocols: atMost(10, short(64)).optional(),
  enc_v: Uint,
})

export const REG_IDENTITY = z.object({
  id_pub: Hex32,
  enclaves: entriesOf(Hex32)
    .refine((map) => map.size <= 256, 'must have at most 256 entries')
    .refine(
      (map) => [...map.keys()].every((key) => key.length <= 64),
      'must have labels of 64 characters at most',
    )
    .transform((map) => Object.fromEntries(map))
    .default({}),
})

const ROOTS = { events_root: Hex32, state_hash: Hex32 }
const OWNER_PROOF = z.object({
  sth: SIGNED_HEAD,
  ct_proof: z.object({ ts: Uint, li: Uint, p: Path }),
  ...ROOTS,
  smt_proof: STATE_PROOF,
  manifest_proof: BUNDLE_PROOF.extend({ ...ROOTS, p: Path }).optional(),
  migrate_event: EVENT.optional(),
})
export type OwnerProof = z.output<typeof OWNER_PROOF>

export const DESCRIPTION = z.object({
  app: Text.optional(),
  desc: Text.optional(),
  meta: z.unknown().optional(),
})
const REG_ENCLAVE = DESCRIPTION.extend({ manifest_event: EVENT, owner_proof: OWNER_PROOF.optional() })

/** What the Registry has established about an enclave. It outlives the entry, so deregistering lets nobody else claim the id. */
export interface Standing {
  manifestId: Hex
  creator: Hex
  createdAt: number
  owner: Hex
  /** Someone other than the creator has proved that they are the Owner. */
  isInherited: boolean
  sequencer: Hex
  /** The size of the last head accepted. */
  size: number
  migrate: { hash: Hex; seq: number } | null
}

/** The current entry for a key. */
export interface Listing {
  seq: number
  standing?: Standing
}

export interface Registration {
  type: string
  key: Hex
  standing?: Standing
}

function checkCited(event: Event, type: string, field: string): void {
  if (event.type !== type) throw invalidCommit(`"${field}" must be a ${type} event`)
  const forged = ({ message }: EncError): EncError => unauthorized(`"${field}" is forged: ${message}`)
  recasting(() => checkEvent(event), forged)
}

function afterMigration(standing: Standing, enclave: Hex, event: Event | undefined): Standing {
  if (!event || event.hash === standing.migrate?.hash) return standing
  checkCited(event, 'Migrate', 'migrate_event')
  if (event.enclave !== enclave) throw unauthorized('"migrate_event" is of another enclave')
  if (event.from !== standing.owner)
    throw unauthorized(`"migrate_event" must be signed by the Owner on record, ${standing.owner}`)
  const { new_sequencer, prev_seq } = readMigration(event)
  if (prev_seq < (standing.migrate?.seq ?? 0))
    throw unauthorized('"migrate_event" is older than the one on record')
  return { ...standing, sequencer: new_sequencer, migrate: { hash: event.hash, seq: prev_seq + 1 } }
}

function checkOwnerProof(from: Hex, standing: Standing, proof: OwnerProof): void {
  const { sth, ct_proof, smt_proof, manifest_proof: first } = proof
  if (!isHeadOf(standing.sequencer, sth))
    throw unauthorized(`"sth" must be signed by the enclave's sequencer, ${standing.sequencer}`)
  if (sth.ts < standing.size)
    throw unauthorized(`"sth" is older than the head of ${standing.size} bundles that is on record`)
  if (ct_proof.li !== sth.ts - 1 || !isInLog({ ...proof, ...ct_proof }, sth))
    throw unauthorized('"ct_proof" must prove the last bundle of "sth"')
  if (
    !first ||
    !isInBundle(standing.manifestId, first, first.events_root) ||
    !isInLog({ ...first, ts: sth.ts, li: 0 }, sth)
  )
    throw unauthorized('"manifest_proof" must prove the Manifest in bundle 0 of "sth" (E14)')
  const isProved =
    smt_proof.k === toHex(stateKey('rbac', from)) && stateHashFrom(smt_proof) === proof.state_hash
  if (!isProved || !(decodeRoles(smt_proof.v) & OWNER))
    throw unauthorized('"smt_proof" must prove that you are the Owner')
}

function registerEnclave(commit: Commit, view: RegistryView): Omit<Registration, 'type'> {
  const { from } = commit
  const { manifest_event: manifest, owner_proof: proof } = entryOf(commit, REG_ENCLAVE)
  checkCited(manifest, 'Manifest', 'manifest_event')
  if (manifest.seq !== 0) throw invalidCommit('"manifest_event" must be event 0')
  const key = manifest.enclave
  const known = view.listing('Reg_Enclave', key)?.standing
  const before = known ?? {
    manifestId: manifest.id,
    creator: manifest.from,
    createdAt: manifest.timestamp,
    owner: readManifest(manifest).owner,
    isInherited: false,
    sequencer: manifest.sequencer,
    size: 0,
    migrate: null,
  }
  // Anyone can stamp a Manifest as its sequencer, and then sign any history for it. So the first stamp on record
  // is the only one, and somebody who has a say must vouch for it.
  if (manifest.id !== before.manifestId) throw unauthorized('"manifest_event" is not the one on record')
  if (!known && ![before.creator, before.owner].includes(from) && manifest.sequencer !== view.sequencer)
    throw unauthorized("the enclave's creator or first Owner must register it before anyone else can")
  if (!proof) {
    if (from === before.creator && !before.isInherited) return { key, standing: before }
    throw unauthorized(
      'only the creator may register without an "owner_proof", and only until a later Owner has',
    )
  }
  const moved = afterMigration(before, key, proof.migrate_event)
  checkOwnerProof(from, moved, proof)
  return { key, standing: { ...moved, owner: from, isInherited: from !== moved.creator, size: proof.sth.ts } }
}

const entryOf = <T>(commit: Commit, schema: z.ZodType<T>): T => contentOf(commit, schema, 'the registration')

export interface RegistryView {
  /** The Registry's own. */
  sequencer: Hex
  listing(type: string, key: Hex): Listing | undefined
}

/** `commit` is an entry of this type, or an Update of one. */
export function register(type: string, commit: Commit, view: RegistryView): Registration {
  if (autoDeleteAt(commit) !== Infinity)
    throw invalidCommit('a registration cannot be auto-deleted; send a Delete')
  if (type === 'Reg_Enclave') return { type, ...registerEnclave(commit, view) }
  const key = type === 'Reg_Node' ? entryOf(commit, REG_NODE).seq_pub : entryOf(commit, REG_IDENTITY).id_pub
  if (key !== commit.from) throw unauthorized(`a ${type} must be signed by the key that it registers`)
  return { type, key }
}
