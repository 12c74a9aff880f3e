import { existsSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { type Command, Option } from 'commander'
import { attempt, Refusal } from '../core/refusal.ts'

export function example(command: Command, ...lines: string[]): Command {
  return command.addHelpText('after', `\nExample:\n${lines.map((line) => `  ${line}`).join('\n')}`)
}

/** What `--help` says of a subcommand. Each example leaves out "joindag" and the parent command's name. */
export type Help = [usage: string, description: string, ...examples: string[]]

export function subcommandOf(parent: Command, ...[usage, description, ...examples]: Help): Command {
  const lines = examples.map((line) => `joindag ${parent.name()} ${line}`)
  return example(parent.command(usage).description(description), ...lines)
}

export const jsonOption = (): Option => new Option('--json', 'print JSON')

export const dataDirOption = (help: string): Option =>
  new Option('--data-dir <dir>', help).env('JOINDAG_DATA_DIR')

/** An option whose text is parsed as it is read. A refusal from `parse` is wrong usage. */
export function parsedOption<T>(flags: string, help: string, parse: (text: string) => T): Option {
  const option = new Option(flags, help)
  return option.argParser((text) => {
    const value = attempt(() => parse(text.trim()))
    if (!(value instanceof Refusal)) return value
    throw new Refusal('USAGE', `${option.long}${value.code === 'BAD_VALUE' ? '' : ':'} ${value.message}`)
  })
}

/** The parser of an option that may be repeated. */
export const collect = (text: string, earlier: string[] = []): string[] => [...earlier, text]

export const repeatedOption = (flags: string, help: string): Option =>
  new Option(flags, `${help}; may be repeated`).argParser(collect)

export function keyOption(): Option {
  return new Option('--key <file>', 'the signing key (default: joindag/key in your config directory)').env(
    'JOINDAG_KEY',
  )
}

export const configDir = (): string =>
  join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'joindag')

export const defaultKeyPath = (): string => join(configDir(), 'key')

export function refuseToOverwrite(path: string, cure: string): void {
  if (existsSync(path)) throw new Refusal('FILE_EXISTS', `${path} exists already; ${cure}`)
}
