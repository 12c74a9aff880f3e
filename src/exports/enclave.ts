// `joindag/enclave`: a client of ENC enclaves that verifies what it receives. It runs in a browser too.
export { Refusal } from '../core/refusal.ts'
export {
  type AnchoredProof,
  checkAnchoredProof,
  checkEquivocation,
  type EquivocationProof,
} from '../enclave/client/anchored-proof.ts'
export type { Enclave, ProvedState } from '../enclave/client/enclave.ts'
export type { CreateOptions, EnclaveNode } from '../enclave/client/enclave-node.ts'
export type { HeadMemory } from '../enclave/client/head-tracker.ts'
export { PushReceiver, type ReceiverOptions } from '../enclave/client/receiver.ts'
export type { Registry } from '../enclave/client/registry.ts'
export type { Envelope } from '../enclave/rules/envelope.ts'
export type { Entry, Event, Receipt } from '../enclave/rules/event.ts'
export type { EventProof, TrustedHead } from '../enclave/rules/event-proof.ts'
export type { Filter } from '../enclave/rules/filter.ts'
export { createIdentity, type Identity } from '../enclave/rules/identity.ts'
export type { PushBatch } from '../enclave/rules/push.ts'
export type { SchemaEntry } from '../enclave/rules/schema.ts'

import { apiUrl, DEFAULT_ENCLAVE_API } from '../api/endpoint.ts'
import { EnclaveNode, keyOf } from '../enclave/client/enclave-node.ts'
import type { HeadMemory } from '../enclave/client/head-tracker.ts'
import { linkTo, type NodeLink } from '../enclave/client/link.ts'
import { Registry } from '../enclave/client/registry.ts'
import { httpTransport } from '../enclave/client/transport.ts'

export interface ConnectOptions {
  /** The node's `seq_pub`. Without it, the node is taken at its word. */
  key?: string
  /** Keeps heads between runs. The default keeps them as long as the connection. */
  memory?: HeadMemory
  signal?: AbortSignal
}

const link = (api: string, { key, signal }: ConnectOptions): Promise<NodeLink> =>
  linkTo(httpTransport(apiUrl(api)), key && keyOf(key, "a node's key"), signal)

/** The node whose enclave API is at a URL or `HOST:PORT`. */
export async function connectEnclaves(
  api: string = DEFAULT_ENCLAVE_API,
  options: ConnectOptions = {},
): Promise<EnclaveNode> {
  return new EnclaveNode(await link(api, options), options.memory)
}

/** The Registry that such a node hosts. */
export async function connectRegistry(
  api: string = DEFAULT_ENCLAVE_API,
  options: ConnectOptions = {},
): Promise<Registry> {
  return new Registry(await link(api, options), options.memory)
}
