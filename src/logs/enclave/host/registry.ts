// Hosting a Registry: its enclave, and the four lookups (§8).

import { ANY_JSON, jsonIn, MAX_NESTING, USUAL_JSON } from '../../../core/json.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { commitExp } from '../client/enclave.ts'
import type { Resolved } from '../client/registry.ts'
import { REGISTRY_SCHEMA } from '../client/templates.ts'
import { enclaveIdOf, signCommit } from '../rules/commit.ts'
import { EncError, type ErrorCode } from '../rules/errors.ts'
import { DESCRIPTION, REG_IDENTITY, REG_NODE, type Standing } from '../rules/registry.ts'
import type { EnclaveApi } from './api.ts'

/** Leaves out a `meta` that would take an answer past the bounds on JSON, since no client could then resolve the entry. */
function entryIn(content: string): unknown {
  const entry = jsonIn(content, { ...USUAL_JSON, depth: MAX_NESTING - 1 })
  return entry ?? { ...(jsonIn(content, ANY_JSON) as object), meta: undefined }
}

/** Its Manifest depends on the node's key alone, so every start finds the same enclave. */
export async function hostRegistry({ setup: { store, onFault }, about, routes }: EnclaveApi): Promise<Hex> {
  const own = store.signer.publicKey
  const RBAC = { use_temp: 'none', schema: REGISTRY_SCHEMA, initial_state: { Owner: [own] } }
  const content = JSON.stringify({ enc_v: 1, RBAC })
  const id = enclaveIdOf({ from: own, type: 'Manifest', content, tags: [] })
  const created = store.released.then(async () => {
    const manifest = signCommit(store.signer, { type: 'Manifest', content, exp: commitExp(store.now()) })
    if (!store.find(id)) await store.write((edit) => edit.on(manifest, own, (log) => log.sequence(manifest)))
  })
  if (store.restored) created.catch(onFault)
  else await created

  function lookUp(type: string, key: Hex, code: ErrorCode): { content: unknown; standing: Standing } {
    const log = store.log(id)
    const listing = log.listing(type, key)
    const record = listing && log.record(listing.seq)
    if (!record || record.isDeleted) throw new EncError(code, `this Registry has no ${type} for ${key}`)
    const { content } = log.event(record.update || listing.seq)
    return { content: entryIn(content!), standing: listing.standing! }
  }

  function node(key: Hex): object {
    const entry = REG_NODE.parse(lookUp('Reg_Node', key, 'NODE_NOT_FOUND').content)
    const endpoints = entry.endpoints.map(({ uri, priority }, i) => ({ uri, priority: priority ?? i }))
    return { protocols: [], ...entry, endpoints: endpoints.sort((a, b) => a.priority - b.priority) }
  }

  function enclave(key: Hex): Resolved['enclave'] {
    const { content, standing } = lookUp('Reg_Enclave', key, 'ENCLAVE_NOT_FOUND')
    const { sequencer, creator, createdAt } = standing
    return { enclave_id: key, sequencer, creator, created_at: createdAt, ...DESCRIPTION.parse(content) }
  }

  about.registry = id
  routes.set('GET /nodes/:id', ({ parts }) => node(parts[1]!))
  routes.set('GET /enclaves/:id', ({ parts }) => enclave(parts[1]!))
  routes.set('GET /resolve/:id', ({ parts }) => {
    const found = enclave(parts[1]!)
    return { enclave: found, node: node(found.sequencer) }
  })
  routes.set('GET /identity/:id', ({ parts }) =>
    REG_IDENTITY.parse(lookUp('Reg_Identity', parts[1]!, 'IDENTITY_NOT_FOUND').content),
  )
  return id
}
