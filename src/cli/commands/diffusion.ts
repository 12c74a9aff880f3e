import type { Command } from 'commander'
import { nameOf } from '../../client/names.ts'
import { toHex } from '../../core/bytes.ts'
import { MAX_EPOCH } from '../../protocol/constants.ts'
import { parseGiven, whole } from '../../runtime/value-schemas.ts'
import { type Access, NODE_ACCESS } from '../access.ts'
import { example } from '../options.ts'
import { report } from '../output.ts'

export function define(command: Command, access: Access = NODE_ACCESS): void {
  example(access.addOptions(command), access.example('diffusion 12 VERTEX'))
    .argument('<epoch>', 'the epoch whose signals spread')
    .argument('<vertex>', 'a vertex, such as a "v" of "joindag get sigidx"')
    .action((epochText: string, vertexText: string, options: { json?: boolean }) => {
      const epoch = parseGiven('the epoch', whole(0, MAX_EPOCH), epochText)
      const vertex = nameOf(vertexText, 'vertex')
      return access.use(options, async (client) => {
        const { q32, root } = await client.diffusion(epoch, vertex)
        const potential = Number(q32) / 2 ** 32
        const { fields, sentence } = access.provenance(client)
        report(options, { epoch, vertex, q32, potential, root, ...fields }, () => [
          `${potential} (${q32} in Q32.32)`,
          `Computed from proofs against root ${toHex(root)}.`,
          sentence,
        ])
      })
    })
}
