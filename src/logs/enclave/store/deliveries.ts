import { NUMBER } from '../../../store/records.ts'
import type { Decision } from '../rules/decide.ts'
import { invalidCommit } from '../rules/errors.ts'
import type { Event } from '../rules/event.ts'
import type { Endpoint } from '../rules/role-changes.ts'
import { ANY } from '../rules/schema.ts'
import type { BatchEdit } from './batch-edit.ts'
import type { EnclaveLog } from './enclave-log.ts'
import { KEY } from './keys.ts'
import { queueName } from './push-queues.ts'
import { ENDPOINTS } from './records.ts'

/** Every event is checked against each of its enclave's endpoints. */
const MAX_ENDPOINTS = 1000

/** One enclave's endpoints and type counters in a batch, and the queues that its events go to (E12). */
export class Deliveries {
  readonly #edit: BatchEdit
  readonly #log: EnclaveLog
  readonly #counts = new Map<string, number>()
  #endpoints: Endpoint[]

  constructor(edit: BatchEdit, log: EnclaveLog) {
    this.#edit = edit
    this.#log = log
    this.#endpoints = edit.read(ENDPOINTS, KEY.endpoints(log.head.number)) ?? []
  }

  #endpointsAfter({ endpoints = [], lost }: Decision): Endpoint[] {
    if (endpoints.length === 0 && !lost?.size) return this.#endpoints
    const { roles } = this.#log.manifest.schema
    const kept = this.#endpoints.filter(
      ({ identity, role }) => !(roles.get(role)! & (lost?.get(identity) ?? 0n)),
    )
    const latest = new Map([...kept, ...endpoints].map((each) => [each.identity + each.role, each]))
    return [...latest.values()]
  }

  checkRoom(decision: Decision): void {
    if (this.#endpointsAfter(decision).length > MAX_ENDPOINTS)
      throw invalidCommit(`an enclave may have ${MAX_ENDPOINTS} endpoints at most; revoke one first`)
  }

  /** Queues an event for the endpoints that remain after it. Only the node that sequenced the event pushes it. */
  add(event: Event, decision: Decision): void {
    const edit = this.#edit
    const { number } = this.#log.head
    const { type } = event
    const typeSeq = (this.#counts.get(type) ?? edit.read(NUMBER, KEY.typeCount(number, type)) ?? 0) + 1
    this.#counts.set(type, typeSeq)
    const endpoints = this.#endpointsAfter(decision)
    if (endpoints !== this.#endpoints) edit.put(KEY.endpoints(number), ENDPOINTS.encode(endpoints))
    this.#endpoints = endpoints
    if (endpoints.length === 0 || event.sequencer !== edit.signer.publicKey) return

    const { schema } = this.#log.manifest
    const queues = new Map<string, Endpoint & { roles: bigint }>()
    for (const endpoint of endpoints) {
      const name = endpoint.identity + endpoint.url
      const roles = (queues.get(name)?.roles ?? ANY) | schema.roles.get(endpoint.role)!
      queues.set(name, { ...endpoint, roles })
    }
    for (const { identity, url, roles } of queues.values()) {
      const op = (['P', 'N'] as const).find((wanted) =>
        schema.allowsOn(identity, roles, wanted, event, decision.target ?? null),
      )
      if (op) edit.queues.add({ name: queueName(identity, url), identity, url }, op, event, typeSeq)
    }
  }

  finish(): void {
    for (const [type, count] of this.#counts)
      this.#edit.put(KEY.typeCount(this.#log.head.number, type), NUMBER.encode(count))
  }
}
