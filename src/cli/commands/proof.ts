import type { Command } from 'commander'
import { type CheckedProof, checkProof } from '../../client/portable-proof.ts'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import type { Anchor } from '../../protocol/epoch.ts'
import { example, jsonOption } from '../options.ts'
import { report } from '../output.ts'
import { loadProof } from '../proof-file.ts'
import { describeFields, describeRecords } from '../records.ts'
import { anchorOption, rootOption } from '../trust-options.ts'

function describe(checked: CheckedProof): string[] {
  if (checked.kind === 'value') return describeRecords(checked.key, checked.records)
  const { deltaId, includedIn, publicKey, ops } = checked
  return [
    `Epoch ${includedIn} included delta ${toHex(deltaId)},`,
    `signed by ${toHex(publicKey)}.`,
    ...ops.flatMap(({ key, tag, fields }) => [`${tag} ${toHex(key)}:`, ...describeFields(key, fields, '')]),
  ]
}

export function define(command: Command): void {
  const line = 'joindag proof check hello.json --anchor "$(joindag anchor --epoch 12)"'
  example(example(command, line).command('check <file>'), line)
    .description('check what "get --proof" or "put --receipt" saved, with no network')
    .addOption(rootOption())
    .addOption(anchorOption("verify against this trusted anchor's root").conflicts('root'))
    .addOption(jsonOption())
    .action(async (file: string, options: { root?: Bytes; anchor?: Anchor; json?: boolean }) => {
      const root = options.anchor?.root ?? options.root
      if (!root)
        throw new Refusal(
          'USAGE',
          'anyone can make a proof for a root of their own; give one that you trust, with --root or --anchor',
        )
      const checked = checkProof(await loadProof(file), root)
      const epoch = options.anchor?.epoch ?? null
      report(options, { valid: true, epoch, root, ...checked }, () => [
        ...describe(checked),
        `Valid against root ${toHex(root)}${epoch === null ? '' : `, the state after epoch ${epoch}`}.`,
      ])
    })
}
