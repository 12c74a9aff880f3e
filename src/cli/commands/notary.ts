import type { Command } from 'commander'
import { checkDoubleVote } from '../../client/certified-proof.ts'
import { Refusal } from '../../core/refusal.ts'
import { noteOf, readVote } from '../../protocol/notaries/vote.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { notariesGiven, notaryOption } from '../notary-option.ts'
import { example, type Help, subcommandOf } from '../options.ts'
import { count, note, report, writeInStream } from '../output.ts'
import { saveProof } from '../proof-file.ts'
import { describeDoubleVote } from '../saved-proofs.ts'
import { epochOption } from '../trust-options.ts'

async function handOver(options: NodeOptions & { notary?: string[]; cancel?: boolean }): Promise<void> {
  if (!options.notary && !options.cancel)
    throw new Refusal('USAGE', 'name each key of the next set with --notary, or give --cancel')
  const next = options.notary ? notariesGiven(options.notary) : null
  const node = await connect(options, { needsToken: true })
  const { quorum, members } = (await node.status()).notaries ?? {}
  await node.setNextNotaries(next)
  const kept = next?.filter((key) => members!.some((member) => member.key === key)).length ?? 0
  report(options, { next, quorum }, () =>
    next
      ? [
          `This notary now votes to hand over to ${count(next.length, 'key')}: ${kept} of the present ones, and ${next.length - kept} new.`,
          `That happens once ${quorum} of the ${members!.length} notaries have been given the same keys.`,
        ]
      : ['This notary no longer proposes a handover. One that a quorum has already voted for still happens.'],
  )
}

async function resume(options: NodeOptions): Promise<void> {
  const node = await connect(options, { needsToken: true })
  const wasAbstaining = (await node.status()).notaries?.own?.state === 'abstaining'
  await node.resumeVoting()
  report(options, { resumed: wasAbstaining }, () => [
    wasAbstaining ? 'This notary votes again.' : 'This notary was not abstaining, so nothing has changed.',
  ])
}

async function certificate(options: NodeOptions & { epoch?: number }): Promise<void> {
  const text = await (await connect(options)).certificate(options.epoch)
  const vote = readVote(text)
  if (!options.json) return writeInStream(noteOf(vote))
  const { network, height, round, decision, signatures } = vote
  report(
    options,
    {
      network,
      ...decision?.anchor,
      height,
      round,
      next: decision?.next,
      signers: [...signatures.keys()],
      note: text,
    },
    () => [],
  )
}

async function doubleVotes(options: NodeOptions & { proof?: string }): Promise<void> {
  const proofs = (await (await connect(options)).doubleVotes()) as { kind: string }[]
  const checked = proofs.map(checkDoubleVote)
  report(options, proofs, () =>
    proofs.length > 0
      ? checked.flatMap(describeDoubleVote)
      : ['This node has seen no notary sign against itself.'],
  )
  if (options.proof && proofs[0]) saveProof(options.proof, proofs[0])
  if (options.proof && proofs.length > 1) note('That is the first proof; --json prints them all')
}

export function define(command: Command): void {
  example(
    command,
    'joindag notary certificate',
    'joindag notary hand-over --notary "$A,$B,$C,$E" --data-dir d',
  )
  const subcommand = (withToken: boolean, ...help: Help): Command =>
    talksToNode(subcommandOf(command, ...help), { withToken })

  subcommand(false, 'certificate', 'print the latest certificate, as a signed note', 'certificate --epoch 12')
    .addOption(epochOption('print the first one that covers this epoch'))
    .action(certificate)
  subcommand(
    true,
    'hand-over',
    'vote to replace the notaries with another set',
    'hand-over --notary "$A,$B,$C,$E" --data-dir d',
  )
    .addOption(
      notaryOption('a public key of the next set, in which those that stay count too').conflicts('cancel'),
    )
    .option('--cancel', 'take that vote back')
    .action(handOver)
  subcommand(
    true,
    'resume',
    'let a notary that abstains sign again; first stop any other node with its key',
    'resume --data-dir d',
  ).action(resume)
  subcommand(
    false,
    'double-votes',
    'list the notaries that signed two votes which conflict',
    'double-votes --proof lie.json',
  )
    .option('--proof <file>', 'save the proof, for "joindag proof check"')
    .action(doubleVotes)
}
