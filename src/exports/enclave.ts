// `joindag/enclave`: a client of ENC enclaves that verifies what it receives. It runs in a browser too.
export { Refusal } from '../core/refusal.ts'
export {
  type AnchoredProof,
  checkAnchoredProof,
  checkEquivocation,
  type EquivocationProof,
} from '../logs/enclave/client/anchored-proof.ts'
export type { Enclave, ProvedState } from '../logs/enclave/client/enclave.ts'
export type { CreateOptions, EnclaveNode } from '../logs/enclave/client/enclave-node.ts'
export type { HeadMemory } from '../logs/enclave/client/head-tracker.ts'
export { PushReceiver, type ReceiverOptions } from '../logs/enclave/client/receiver.ts'
export type { Registry } from '../logs/enclave/client/registry.ts'
export type { Envelope } from '../logs/enclave/rules/envelope.ts'
export type { Entry, Event, Receipt } from '../logs/enclave/rules/event.ts'
export type { EventProof, TrustedHead } from '../logs/enclave/rules/event-proof.ts'
export type { Filter } from '../logs/enclave/rules/filter.ts'
export { createIdentity, type Identity } from '../logs/enclave/rules/identity.ts'
export type { PushBatch } from '../logs/enclave/rules/push.ts'
export type { SchemaEntry } from '../logs/enclave/rules/schema.ts'

import { apiUrl, DEFAULT_ENCLAVE_API } from '../client/endpoint.ts'
import { EnclaveNode, keyOf } from '../logs/enclave/client/enclave-node.ts'
import type { HeadMemory } from '../logs/enclave/client/head-tracker.ts'
import { linkTo, type NodeLink } from '../logs/enclave/client/link.ts'
import { Registry } from '../logs/enclave/client/registry.ts'
import { httpTransport } from '../logs/enclave/client/transport.ts'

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
