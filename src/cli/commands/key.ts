import type { Command } from 'commander'
import { toHex } from '../../core/bytes.ts'
import { createSecret } from '../../files/secret-file.ts'
import { ownerOf } from '../../protocol/tags/tag.ts'
import { defaultKeyPath, example, jsonOption, keyOption, refuseToOverwrite } from '../options.ts'
import { report, table } from '../output.ts'
import { loadSigner } from '../signing-key.ts'
import { KEYS_HELP, stateKeyOf } from '../state-key.ts'

async function show(named: string | undefined, options: { json?: boolean }): Promise<void> {
  const { publicKey } = await loadSigner(named)
  const [file, owner] = [named ?? defaultKeyPath(), ownerOf(publicKey)]
  report(options, { file, publicKey, owner }, () =>
    table([
      ['file', file],
      ['public key', toHex(publicKey)],
      ['owner', toHex(owner)],
    ]),
  )
}

export function define(command: Command): void {
  example(command, 'joindag key', 'joindag key new alice.key').addOption(keyOption()).addOption(jsonOption())
  command.configureHelp({ showGlobalOptions: true })

  example(command.command('show', { isDefault: true }), 'joindag key show --key alice.key')
    .description('print the public key and its owner hash')
    .action(() => show(command.opts().key, command.opts()))

  example(command.command('new [file]'), 'joindag key new alice.key')
    .description('make a signing key that only you can read')
    .action((file: string = command.opts().key ?? defaultKeyPath()) => {
      refuseToOverwrite(file, 'a key is never replaced, so name another file')
      createSecret(file)
      return show(file, command.opts())
    })

  example(
    command.command('derive <tag> [names...]').addHelpText('after', KEYS_HELP),
    'joindag key derive log demo chat',
  )
    .description('print the state key for a tag and its names')
    .action(async (tag: string, names: string[]) => {
      report(command.opts(), { key: await stateKeyOf(tag, names, command.opts()) }, ({ key }) => [toHex(key)])
    })
}
