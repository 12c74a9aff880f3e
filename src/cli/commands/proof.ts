import type { Command } from 'commander'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { example, jsonOption } from '../options.ts'
import { report } from '../output.ts'
import { loadProof } from '../proof-file.ts'
import { checkSaved } from '../saved-proofs.ts'
import { anchorOption, rootOption, type TrustOptions } from '../trust-options.ts'

export function define(command: Command): void {
  const line = 'joindag proof check hello.json --anchor "$(joindag anchor --epoch 12)"'
  example(example(command, line).command('check <file>'), line)
    .description('check a proof that any command saved, with no network')
    .addOption(rootOption())
    .addOption(anchorOption("verify against this trusted anchor's root").conflicts('root'))
    .addOption(jsonOption())
    .action(async (file: string, options: TrustOptions & { json?: boolean }) => {
      let root: Bytes | undefined
      const { result, lines } = await checkSaved(await loadProof(file), () => {
        root = options.anchor?.root ?? options.root
        if (root) return root
        throw new Refusal(
          'USAGE',
          'anyone can make a proof for a root of their own; give one that you trust, with --root or --anchor',
        )
      })
      const epoch = options.anchor?.epoch ?? null
      const state = epoch === null ? '' : `, the state after epoch ${epoch}`
      report(options, { valid: true, ...(root && { epoch, root }), ...result }, () => [
        ...lines,
        root ? `Valid against root ${toHex(root)}${state}.` : 'Valid.',
      ])
    })
}
