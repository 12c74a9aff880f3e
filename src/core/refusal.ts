/**
 * An expected failure: bad input, a broken rule, a busy port. `code` is stable, and `message` is one line
 * that names the cause. Any other error is a bug.
 */
export class Refusal extends Error {
  override readonly name = 'Refusal'
  readonly code: string

  constructor(code: string, message: string, options?: ErrorOptions) {
    super(message, options)
    this.code = code
  }
}

/** Its `cause` is the problem alone, without the cure. */
export function damaged(problem: string): Refusal {
  return new Refusal(
    'STORE_DAMAGED',
    `the store is damaged: ${problem}; run "joindag db repair" on its --data-dir, or restore a backup`,
    { cause: problem },
  )
}

/** A failure of our own store. Whoever asked for the work is not at fault, and the work cannot go on. */
export const isStoreFault = (error: unknown): error is Refusal & { code: `STORE_${string}` } =>
  error instanceof Refusal && /^STORE_(DAMAGED|UNREADABLE|WRITE_FAILED)$/.test(error.code)

/** Runs `work`, and returns its refusal in place of throwing it. Bugs and the store's failures still throw. */
export function attempt<T>(work: () => T): T | Refusal {
  try {
    return work()
  } catch (error) {
    if (error instanceof Refusal && !isStoreFault(error)) return error
    throw error
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}

/** The `code` of a system or library error, if it has one. */
export function codeOf(error: unknown): unknown {
  return (error as { code?: unknown } | null | undefined)?.code
}

/** The answer, or null if it fails with one of these codes. */
export async function orNull<T>(codes: string | string[], answer: Promise<T>): Promise<T | null> {
  try {
    return await answer
  } catch (error) {
    if ([codes].flat().includes(codeOf(error) as string)) return null
    throw error
  }
}

export function invariant(holds: unknown, what: string): asserts holds {
  if (!holds) throw new Error(`broken invariant: ${what}`)
}
