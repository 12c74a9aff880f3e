// Policies and tlog-proofs, for the commands that read them.
import { readFile } from 'node:fs/promises'
import { Option } from 'commander'
import { type Bytes, toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { explainFileError, readText } from '../../files/text-file.ts'
import { readEntry, type Statement } from '../../logs/attest/rules/row.ts'
import { MAX_POLICY_LENGTH, type Policy, parsePolicy } from '../../logs/c2sp/rules/policy.ts'
import { checkTlogProof, type Witnessed } from '../../logs/c2sp/rules/proofs.ts'
import { table } from '../output.ts'

export const policyOption = (): Option =>
  new Option(
    '--policy <file>',
    "demand a checkpoint with the log's key and the witnesses that this file names",
  )

export async function loadPolicy({
  policy,
}: {
  policy?: string
}): Promise<{ text: string; parsed: Policy } | undefined> {
  if (policy === undefined) return undefined
  const text = await readText(policy, MAX_POLICY_LENGTH)
  return { text, parsed: parsePolicy(text, policy) }
}

export interface CheckedProof extends Witnessed {
  /** Null if the entry is another kind of log's. */
  statement: Statement | null
}

export async function checkProofText(
  proof: string,
  options: { policy?: string; entry?: string },
): Promise<CheckedProof> {
  const policy = await loadPolicy(options)
  if (!policy)
    throw new Refusal(
      'USAGE',
      'a tlog-proof holds no key; give a --policy, such as "joindag attest policy" prints',
    )
  const entry: Bytes | undefined =
    options.entry === undefined
      ? undefined
      : await readFile(options.entry).catch((error) =>
          Promise.reject(explainFileError(error, `read ${options.entry}`)),
        )
  const witnessed = checkTlogProof(proof, policy.text, entry)
  return { ...witnessed, statement: readEntry(witnessed.entry) }
}

/** A time that no date can hold is still signed, and so is shown as it is. */
const timeOf = (seconds: number): string =>
  seconds < 2 ** 40 ? new Date(1000 * seconds).toISOString() : String(seconds)

export const witnessRows = ({ origin, size, cosignatures }: Witnessed): string[][] => [
  ['log', `${origin}, at size ${size}`],
  ...cosignatures.map(({ name, seconds }) => ['cosigned', `by ${name} at ${timeOf(seconds)}`]),
]

export const statementRows = (statement: Statement): string[][] => [
  ['agent', statement.agent_id],
  ['card', `${statement.card_kind}, version ${statement.version}`],
  ['hash', statement.content_hash],
  ['composed', statement.composed_at],
]

export function describeProof(proof: CheckedProof): string[] {
  const { statement, entry, index, root } = proof
  const what = statement
    ? [...statementRows(statement), ['row', String(index + 1)]]
    : [['entry', `${entry.length} bytes, at index ${index}`]]
  return [...table([...what, ['root', toHex(root)], ...witnessRows(proof)]), 'Valid.']
}
