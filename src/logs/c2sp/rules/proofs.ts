// The two texts that put hashes before a checkpoint: a request to a witness (c2sp.org/tlog-witness), with a
// consistency proof, and a saved proof (c2sp.org/tlog-proof), with an inclusion proof.
import { type Bytes, equal, parseBase64, toBase64 } from '../../../core/bytes.ts'
import { RFC_6962, rootFromInclusion } from '../../../core/log-tree.ts'
import { Refusal } from '../../../core/refusal.ts'
import { unfenced } from '../../../runtime/unfenced.ts'
import { type LogCheckpoint, parseHash, parseSize, readCheckpoint } from './checkpoint.ts'
import { checkPolicy, parsePolicy } from './policy.ts'
import { hashEntry } from './tiles.ts'

const PROOF_HEADER = 'c2sp.org/tlog-proof@v1'
const MAX_HASHES = 63

interface Numbered {
  number: number
  path: Bytes[]
  checkpoint: LogCheckpoint
}

/** Four times what the largest checkpoint and entry take. */
const MAX_PROOF_LENGTH = 2 ** 20

const format = (word: string, number: number, path: readonly Bytes[], note: string): string =>
  [`${word} ${number}`, ...path.map(toBase64), '', note].join('\n')

function parse(word: string, text: string, refuse: (problem: string) => Refusal): Numbered {
  const end = text.indexOf('\n\n')
  if (end < 0) throw refuse('it has no blank line and checkpoint')
  const [first = '', ...lines] = text.slice(0, end).split('\n', MAX_HASHES + 2)
  const number = first.startsWith(`${word} `) ? parseSize(first.slice(word.length + 1)) : null
  if (number === null) throw refuse(`it lacks the line "${word} N"`)
  const path = lines.flatMap((line) => parseHash(line) ?? [])
  if (path.length < lines.length || path.length > MAX_HASHES)
    throw refuse(`its proof is not up to ${MAX_HASHES} hashes in base64`)
  return { number, path, checkpoint: readCheckpoint(text.slice(end + 2)) }
}

export const formatRequest = (oldSize: number, path: readonly Bytes[], note: string): string =>
  format('old', oldSize, path, note)

export function parseRequest(text: string): { oldSize: number; path: Bytes[]; checkpoint: LogCheckpoint } {
  const refuse = (problem: string): Refusal => new Refusal('BAD_REQUEST', `the body is wrong: ${problem}`)
  const { number: oldSize, path, checkpoint } = parse('old', text, refuse)
  return { oldSize, path, checkpoint }
}

interface TlogProof {
  /** Nothing signs it. Ours is the entry itself, which the proof then vouches for. */
  extra?: Bytes
  /** From 0. */
  index: number
  path: Bytes[]
  checkpoint: LogCheckpoint
}

export function formatProof({ extra, index, path, checkpoint }: TlogProof): string {
  const extraLine = extra ? `extra ${toBase64(extra)}\n` : ''
  return `${PROOF_HEADER}\n${extraLine}${format('index', index, path, checkpoint.note)}`
}

/** It mends the white space that editors and pasting change, since no origin that a policy can name has any. */
function parseProof(given: string): TlogProof {
  const refuse = (problem: string): Refusal =>
    new Refusal('BAD_PROOF_FILE', `the tlog-proof is malformed: ${problem}`)
  if (given.length > MAX_PROOF_LENGTH) throw refuse(`it is over ${MAX_PROOF_LENGTH} characters`)
  const lines = unfenced(given).trim().split('\n')
  const [header, ...rest] = lines.map((line) => line.trim())
  if (header !== PROOF_HEADER) throw refuse(`its first line is not ${PROOF_HEADER}`)
  const extra = /^extra( |$)/.test(rest[0] ?? '') ? parseBase64(rest.shift()!.slice(6)) : undefined
  if (extra === null) throw refuse('its extra data is not base64')
  const { number: index, path, checkpoint } = parse('index', `${rest.join('\n')}\n`, refuse)
  return { extra, index, path, checkpoint }
}

/** An entry that is proved to be in a log. */
export interface Witnessed {
  entry: Bytes
  /** From 0. */
  index: number
  origin: string
  size: number
  root: Bytes
  /** The policy's witnesses that cosigned, each with the Unix time at which it did. */
  cosignatures: { name: string; seconds: number }[]
}

/** Verifies a tlog-proof against the text of a policy. Without `entry`, the proof's own extra data is taken as that. */
export function checkTlogProof(proof: string, policy: string, entry?: Bytes): Witnessed {
  const { extra, index, path, checkpoint } = parseProof(proof)
  const cosigned = checkPolicy(checkpoint, parsePolicy(policy))
  const proved = entry ?? extra
  if (!proved)
    throw new Refusal(
      'ENTRY_MISSING',
      'the proof does not hold its entry; give that to "joindag proof check" with --entry',
    )
  const { origin, size, root } = checkpoint
  const reached = rootFromInclusion(RFC_6962, hashEntry(proved), index, size, path)
  if (!reached || !equal(reached, root)) {
    const hint = entry
      ? ''
      : '; if its extra data is not the entry, give that to "joindag proof check" with --entry'
    throw new Refusal('BAD_PROOF', `the proof does not lead from its entry to the checkpoint's root${hint}`)
  }
  const cosignatures = cosigned.map(({ key, seconds }) => ({ name: key.name, seconds }))
  return { entry: proved, index, origin, size, root, cosignatures }
}
