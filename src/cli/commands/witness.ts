import type { Command } from 'commander'
import { codeOf, Refusal } from '../../core/refusal.ts'
import { WITNESS_INFO } from '../../logs/c2sp/client/answers.ts'
import { shapedAs } from '../../runtime/shapes.ts'
import { connect, type NodeOptions, talksToNode } from '../connect.ts'
import { example } from '../options.ts'
import { listing, report } from '../output.ts'

async function show(options: NodeOptions): Promise<void> {
  const node = await connect(options)
  const answer = await node.json('/v1/witness').catch((error) => {
    if (codeOf(error) !== 'NOT_FOUND') throw error
    throw new Refusal('NO_WITNESS', `the node at ${node.url} witnesses no log; run it with --witness-log`)
  })
  const { vkey, logs } = shapedAs('NOT_A_NODE', "the node's answer", WITNESS_INFO, answer)
  const address = `${vkey}=${node.url}/v1/witness`
  const rows = logs.map(({ origin, size, fork }) => [
    origin,
    size ?? 'nothing yet',
    fork ? 'signed two histories' : '',
  ])
  report(options, { vkey, address, logs }, () => [address, '', ...listing(['log', 'cosigned', ''], rows, '')])
}

export function define(command: Command): void {
  example(talksToNode(command), 'joindag witness --data-dir d').action(show)
}
