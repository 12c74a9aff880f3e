import type { Hex } from '../../../runtime/shapes.ts'
import { unauthorized } from '../rules/errors.ts'
import type { Entry } from '../rules/event.ts'
import { effectiveRoles } from '../rules/role-changes.ts'
import { SELF } from '../rules/schema.ts'
import type { EnclaveLog } from './enclave-log.ts'
import type { EnclaveStore } from './enclave-store.ts'
import type { EventRecord } from './records.ts'

/** What one identity may read of an enclave as it stands (E10). Every event that a reader gets comes from `entry`. */
export class Access {
  readonly log: EnclaveLog
  readonly identity: Hex
  /** The types that the identity may read, where `*` means all. `ownTypes` are those that it may read only as their author. */
  readonly types: string[]
  readonly ownTypes: string[]
  readonly #roles: bigint
  /** A replica gives the sequencer every event. It has seen them all, and needs them back after a restore. */
  readonly #isSource: boolean

  constructor(store: EnclaveStore, { enclave, identity }: { enclave: Hex; identity: Hex }) {
    const log = store.log(enclave)
    const { schema } = log.manifest
    this.log = log
    this.identity = identity
    this.#roles = effectiveRoles(log.rolesOf(identity), identity, log.head.sequencer)
    this.#isSource = identity === log.head.sequencer && !store.sequences(enclave)
    this.types = this.#isSource ? ['*'] : schema.readableBy(this.#roles)
    this.ownTypes = schema.readableBy(SELF)
  }

  demand(): this {
    if (this.types.length + this.ownTypes.length > 0) return this
    throw unauthorized('none of your roles may read this enclave')
  }

  mayRead(record: EventRecord): boolean {
    const allows = (subject: EventRecord): boolean =>
      this.log.manifest.schema.allowsOn(this.identity, this.#roles, 'R', subject)
    return this.#isSource || allows(record) || (record.target > 0 && allows(this.log.record(record.target)))
  }

  /** Null if it is not the reader's to see, or is deleted. */
  entry(seq: number, withDeleted: boolean): Entry | null {
    const record = this.log.record(seq)
    if (!this.mayRead(record) || (record.isDeleted && !withDeleted)) return null
    const event = this.log.event(seq, record)
    if (record.isDeleted) return { event, status: 'deleted' }
    if (record.update === 0 || record.type === 'Update') return { event, status: 'active' }
    return { event, status: 'updated', updated_by: this.log.record(record.update).id }
  }
}
