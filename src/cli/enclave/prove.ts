import type { Command } from 'commander'
import { report } from '../output.ts'
import { type EnclaveOptions, hexGiven, openEnclave, subcommand } from './access.ts'

export function defineProve(parent: Command): void {
  subcommand(
    parent,
    'prove <enclave> <event>',
    "prove an event under the sequencer's signed head",
    'prove "$ID" "$EVENT"',
  ).action(async (id: string, event: string, options: EnclaveOptions) => {
    const proof = await (await openEnclave(id, options)).prove(hexGiven('the event', event))
    report(options, proof, () => [`Event ${proof.event.seq} is in bundle ${proof.inclusion.li}.`])
  })
}
