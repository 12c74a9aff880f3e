import type { Command } from 'commander'
import { codeOf, Refusal } from '../../core/refusal.ts'
import { EnclaveNode } from '../../logs/enclave/client/enclave-node.ts'
import { note, ProgressLine, report, table } from '../output.ts'
import { checkWritable, saveProof } from '../proof-file.ts'
import { addressOption, type EnclaveOptions, hexGiven, linkOf, openEnclave, subcommand } from './access.ts'

type Saving = EnclaveOptions & { proof?: string }

export function defineProve(parent: Command): void {
  subcommand(
    parent,
    'prove <enclave> <event>',
    "prove an event up to the network's root; it waits for the event's bundle to close and be anchored",
    'prove "$ID" "$EVENT" --proof event.json',
  )
    .option('--proof <file>', 'save it, for "joindag proof check" or "joindag light check"')
    .option('--no-anchor', "stop at the sequencer's signed head")
    .action(async (id: string, given: string, options: Saving & { anchor: boolean }) => {
      if (options.proof && !options.anchor)
        throw new Refusal('USAGE', '--proof saves an anchored proof; leave out --no-anchor')
      if (options.proof) checkWritable(options.proof)
      const enclave = await openEnclave(id, options)
      const progress = new ProgressLine()
      progress.show("Waiting for the event's bundle")
      const signed = await enclave.prove(hexGiven('the event', given)).finally(() => progress.clear())
      if (options.anchor) progress.show('Waiting for its anchor')
      const anchored = options.anchor
        ? await enclave
            .proveAnchored(signed.event)
            .finally(() => progress.clear())
            .catch((error) => {
              if (!['NOT_ANCHORED', 'NOT_FOUND'].includes(codeOf(error) as string) || options.proof)
                throw error
              note(`Not anchored: ${error.message}`)
              return undefined
            })
        : undefined
      if (anchored && options.proof) saveProof(options.proof, anchored)
      report(options, anchored ?? signed, ({ event, inclusion, sequencer }) => [
        `Event ${event.seq} is in bundle ${inclusion.li}, under a head that ${sequencer} signed.`,
        anchored &&
          `Epoch ${anchored.anchor.receipt.epoch} anchored that head, with the root ${anchored.anchor.receipt.root}.`,
      ])
    })

  subcommand(
    parent,
    'head <enclave>',
    'print the signed head, which must extend the last one that you saw',
    'head "$ID"',
    'head "$ID" --witness 127.0.0.1:7801 --proof lie.json',
  )
    .addOption(
      addressOption(
        '--witness',
        'show the head to this other node, and fail if it knows of a second history',
      ),
    )
    .option('--proof <file>', "save the witness's proof of that")
    .action(async (id: string, options: Saving & { witness?: string }) => {
      const enclave = await openEnclave(id, options)
      const witness = options.witness && new EnclaveNode(await linkOf(options, options.witness))
      const lie = witness && (await witness.witness(await enclave.envelope()))
      if (lie) {
        if (options.proof) saveProof(options.proof, lie)
        throw new Refusal(
          'EQUIVOCATION',
          `sequencer ${lie.older.sequencer} has signed two histories of this enclave; its Owner should move it`,
        )
      }
      report(options, await enclave.head(), ({ sequencer, sth }) =>
        table([
          ['bundles', sth.ts],
          ['root', sth.r],
          ['signed', new Date(sth.t).toISOString()],
          ['sequencer', sequencer],
        ]),
      )
    })
}
