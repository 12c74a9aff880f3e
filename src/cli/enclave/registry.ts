import type { Command } from 'commander'
import { codeOf } from '../../core/refusal.ts'
import { report, table } from '../output.ts'
import {
  type EnclaveOptions,
  hexGiven,
  linkOf,
  loadIdentity,
  openEnclave,
  registryOf,
  subcommand,
} from './access.ts'
import { showReceipt } from './write.ts'

export function defineRegistry(parent: Command): void {
  subcommand(
    parent,
    'node',
    "print a node's public key, which a replica needs a role for",
    'node --node 127.0.0.1:7801',
  ).action(async (options: EnclaveOptions) => {
    const { key, registry } = await linkOf(options)
    report(options, { seq_pub: key, registry }, () => [key])
  })

  subcommand(
    parent,
    'register <enclave>',
    'list an enclave that you own in the Registry at --registry, or else at --node',
    'register "$ID" --app chat --label personal',
  )
    .option('--app <name>', 'the application that uses it')
    .option('--desc <text>', 'what it is for')
    .option('--label <label>', 'also list it under your key, with this label')
    .action(async (id: string, options: EnclaveOptions & { app?: string; desc?: string; label?: string }) => {
      const { app, desc, label } = options
      const [registry, owner] = [await registryOf(options), await loadIdentity(options)]
      const enclave = await openEnclave(id, { ...options, registry: undefined })
      const receipt = await registry.register(enclave, owner, { app, desc })
      if (label !== undefined) await registry.label(owner, { [label]: enclave.id })
      showReceipt(options, receipt)
    })

  subcommand(
    parent,
    'resolve <enclave-or-key>',
    "ask a Registry where an enclave is, or for an identity's enclaves",
    'resolve "$ID"',
  ).action(async (given: string, options: EnclaveOptions) => {
    const [key, registry] = [hexGiven('the id or key', given), await registryOf(options)]
    // Try it as an identity first. That cannot hide an enclave: registering a key takes its secret, and an
    // enclave's id has none.
    const enclaves = await registry.enclavesOf(key).catch((error) => {
      if (codeOf(error) !== 'IDENTITY_NOT_FOUND') throw error
    })
    if (enclaves) return report(options, { id_pub: key, enclaves }, () => table(Object.entries(enclaves)))
    report(options, await registry.resolve(key), ({ enclave, node }) =>
      table([
        ['sequencer', enclave.sequencer],
        ...node.endpoints.map(({ uri }) => ['endpoint', uri]),
        ...(['creator', 'app', 'desc'] as const).flatMap((name) =>
          enclave[name] ? [[name, enclave[name]]] : [],
        ),
      ]),
    )
  })
}
