import type { Command } from 'commander'
import { toBase64 } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { digestUpTo, readFrontierProof } from '../../logs/evidence/anchor.ts'
import { printable } from '../../runtime/printable.ts'
import { NODE_ACCESS } from '../access.ts'
import { apiOption } from '../connect.ts'
import { count, jsonLine, note, printInStream, report } from '../output.ts'
import { checkWritable, loadProof, saveProof } from '../proof-file.ts'
import { type MeshOptions, openMesh, subcommand } from './access.ts'

export function defineUpkeep(parent: Command): void {
  subcommand(parent, 'rebuild', 'make the projections again from the log alone', 'rebuild').action(
    async (options: MeshOptions) => {
      const mesh = await openMesh(options)
      await mesh.rebuild()
      report(options, { ops: mesh.device.log.state.count }, ({ ops }) => [
        `Rebuilt the projections from ${count(ops, 'op')}.`,
      ])
    },
  )

  subcommand(
    parent,
    'verify',
    'check every signature, capability and hash, and the projections against the log',
    'verify',
  )
    .option('--proof <file>', 'also check that the log still has the ops that this proof anchored')
    .action(async (options: MeshOptions & { proof?: string }) => {
      const proof =
        options.proof === undefined ? undefined : readFrontierProof(await loadProof(options.proof))
      const mesh = await openMesh(options)
      const result = await mesh.verify()
      if (proof && (await digestUpTo(mesh.device, proof.frontier)).digest !== proof.digest)
        result.problems.push(
          `the ops up to the frontier in ${options.proof} are not those that were anchored`,
        )
      const { ops, present, absent, digest, problems } = result
      report(options, { valid: problems.length === 0, ...result }, () => [
        ...problems,
        `Checked ${count(ops, 'op')}, and the bytes of ${count(present, 'item')}${absent ? `; those of ${absent} are not on this device` : ''}.`,
        `Projections: ${digest}`,
      ])
      if (problems.length > 0) throw new Refusal('MESH_DAMAGED', `found ${count(problems.length, 'problem')}`)
    })

  subcommand(
    parent,
    'export',
    'write the op log to stdout as JSON lines, each op with its signed bytes',
    'export > mesh.jsonl',
  ).action(async (options: MeshOptions) => {
    const { device } = await openMesh(options)
    await printInStream(jsonLine({ format: 'joindag-evidence-log', version: 1, user: device.user }))
    for await (const { op, bytes } of device.log.ops())
      await printInStream(printable(jsonLine({ ...op, cbor: toBase64(bytes) })))
  })

  subcommand(
    parent,
    'anchor',
    'fix the log in time, by writing a salted hash of it to the network',
    'anchor --proof frontier.json',
  )
    .requiredOption('--proof <file>', 'where to save the proof, which alone has the salt')
    .addOption(apiOption("a node's API"))
    .action(async (options: MeshOptions & { proof: string; api?: string }) => {
      checkWritable(options.proof)
      const mesh = await openMesh(options)
      note('Waiting for the write to settle, or where notaries serve, to be final')
      // Here --data-dir is the mesh's, so it must not be taken for the node's.
      const proof = await NODE_ACCESS.use({ api: options.api }, (client) => mesh.anchor(client))
      saveProof(options.proof, proof)
      report(options, proof, ({ anchor }) => [`Anchored in epoch ${anchor.receipt.epoch}.`])
    })
}
