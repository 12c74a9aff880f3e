import type { CommanderError } from 'commander'
import { Refusal } from '../core/refusal.ts'
import { printable } from '../runtime/printable.ts'

/** Refusals that mean the command was typed or configured wrongly. */
const USAGE_CODES = ['USAGE', 'BAD_FIELD', 'BAD_CONFIG']

/** Thrown once commander has printed help or the version. */
class Printed extends Error {
  readonly exitCode: number

  constructor(exitCode: number) {
    super()
    this.exitCode = exitCode
  }
}

export function usageError({ code, exitCode, message }: CommanderError, words: string[]): Error {
  if (exitCode === 0 || code === 'commander.help') return new Printed(exitCode && 2)
  const problem = message.replace(/^error: /, '').replace(/\s*\n\(Did you mean (.*)\)/, '; did you mean $1')
  const command = code === 'commander.unknownCommand' ? '' : `${words[0]?.replace(/^-.*/, '')} `.trimStart()
  return new Refusal(
    'USAGE',
    problem.endsWith('?') ? problem : `${problem.replace(/\.$/, '')}; see "joindag ${command}--help"`,
  )
}

/** A refusal is one line, and exits 1, or 2 for wrong usage. Only a bug prints a stack. */
export function exitOn(error: unknown): void {
  if (error instanceof Printed) {
    process.exitCode = error.exitCode
  } else if (error instanceof Refusal) {
    process.stderr.write(
      `joindag: ${printable(error.message)}${error.code === 'USAGE' ? '' : ` [${printable(error.code)}]`}\n`,
    )
    process.exitCode = USAGE_CODES.includes(error.code) ? 2 : 1
  } else if ((error as NodeJS.ErrnoException).syscall) {
    process.stderr.write(`joindag: ${printable((error as Error).message)}\n`)
    process.exitCode = 1
  } else {
    console.error('joindag: this is a bug; please report it.\n', error)
    process.exitCode = 1
  }
}

const endings: (() => Promise<unknown>)[] = []

/** Registers a clean-up that runs when the command ends, even by an error, so that the process can exit. */
export function atEnd(stop: () => Promise<unknown>): void {
  endings.push(stop)
}

export async function end(): Promise<void> {
  for (const stop of endings.splice(0).reverse()) await stop()
}
