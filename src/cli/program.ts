import { Command } from 'commander'
import { VERSION } from '../files/version.ts'
import { COMMANDS } from './command-table.ts'
import { end, exitOn, usageError } from './exit.ts'

const program = new Command('joindag')
  .description('A node and client for the Join-DAG network.')
  .version(VERSION)
  .configureOutput({ outputError: () => undefined })
  .exitOverride((error) => {
    throw usageError(error, process.argv.slice(2))
  })
  .addHelpText(
    'after',
    '\nExample:\n  joindag devnet\n  joindag put log demo chat "hello, world"\n  joindag get log demo chat',
  )

export async function run(): Promise<void> {
  // A closed pipe, as in `joindag export | head`, is the reader's choice and no error.
  process.stdout.on('error', (error: NodeJS.ErrnoException) =>
    error.code === 'EPIPE' ? process.exit(0) : exitOn(error),
  )
  process.stderr.on('error', () => undefined)

  try {
    // Only the command in use is loaded, so that `--help` starts as fast as Node does.
    const [first, second] = process.argv.slice(2)
    const wanted = first === 'help' ? second : first
    for (const [name, { summary, load }] of Object.entries(COMMANDS)) {
      const command = program.command(name).description(summary)
      if (name === wanted) (await load()).define(command)
    }
    await program.parseAsync()
  } catch (error) {
    exitOn(error)
  }
  await end()
}
