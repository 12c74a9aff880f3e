// Whose signatures a verifier demands on a checkpoint (c2sp.org/tlog-policy).
import { attempt, Refusal } from '../../../core/refusal.ts'
import { unfenced } from '../../../runtime/unfenced.ts'
import { type LogCheckpoint, type Signed, signaturesIn } from './checkpoint.ts'
import { formatKey, isSameKey, parseKey, type Role, type VerifierKey } from './keys.ts'

export const MAX_POLICY_LENGTH = 64 * 1024
const NONE = 'none'

export interface Policy {
  logs: VerifierKey[]
  /** By the names that the policy gives them. */
  witnesses: Map<string, VerifierKey>
  /** Each has only witnesses and earlier groups as its members. */
  groups: Map<string, { threshold: number; members: string[] }>
  /** The witness or the group that must cosign, or "none". */
  quorum: string
}

/** Trusts one log, and asks for no witness. */
export const policyOf = (log: VerifierKey): Policy => ({
  logs: [log],
  witnesses: new Map(),
  groups: new Map(),
  quorum: NONE,
})

const wrong = (problem: string): Refusal => new Refusal('BAD_POLICY', problem)

function addLine(policy: Policy, [word, ...given]: string[]): void {
  const { logs, witnesses, groups } = policy
  const [name = '', second = '', ...rest] = given
  const isDefined = (each: string): boolean => witnesses.has(each) || groups.has(each)
  function newKey(role: Role, text: string, known: Iterable<VerifierKey>): VerifierKey {
    const key = parseKey(role, text)
    if ([...known].some((other) => isSameKey(key, other))) throw wrong(`that ${role}'s key is there twice`)
    return key
  }
  if ((word === 'witness' || word === 'group') && (name === NONE || isDefined(name)))
    throw wrong(`the name "${name}" is taken`)

  if (word === 'log' && given.length <= 2) logs.push(newKey('log', name, logs))
  else if (word === 'witness' && second && rest.length <= 1)
    witnesses.set(name, newKey('witness', second, witnesses.values()))
  else if (word === 'group' && rest.length > 0) {
    const threshold = second === 'all' ? rest.length : second === 'any' ? 1 : Number(/^\d+$/.exec(second))
    if (threshold < 1 || threshold > rest.length)
      throw wrong(`the threshold must be "any", "all" or from 1 to ${rest.length}`)
    const taken = new Set([...groups.values()].flatMap(({ members }) => members))
    for (const member of rest) {
      if (!isDefined(member)) throw wrong(`no earlier line defines "${member}"`)
      if (taken.has(member)) throw wrong(`"${member}" is a member twice, and would count twice`)
      taken.add(member)
    }
    groups.set(name, { threshold, members: rest })
  } else if (word === 'quorum' && given.length === 1) {
    if (policy.quorum) throw wrong('a policy has only one quorum')
    if (name !== NONE && !isDefined(name))
      throw wrong(`no earlier line defines "${name}"; for a number of witnesses, define a group`)
    policy.quorum = name
  } else
    throw wrong('it must be "log VKEY", "witness NAME VKEY", "group NAME THRESHOLD MEMBER…" or "quorum NAME"')
}

/** A log's verifier key alone also counts, as a policy with no witness. `source` names the text in a refusal. */
export function parsePolicy(given: string, source = 'the policy'): Policy {
  if (given.length > MAX_POLICY_LENGTH) throw wrong(`${source} is over ${MAX_POLICY_LENGTH} characters`)
  const text = unfenced(given)
  const isOneKey = text.includes('+') && !/\s/.test(text.trim())
  const lines = isOneKey ? [`log ${text.trim()}`, `quorum ${NONE}`] : text.split('\n')
  const policy: Policy = { logs: [], witnesses: new Map(), groups: new Map(), quorum: '' }
  for (const [i, line] of lines.entries()) {
    const fault = /^\s*(#|$)/.test(line) || attempt(() => addLine(policy, line.trim().split(/\s+/)))
    if (fault instanceof Refusal) throw wrong(`${source}, line ${i + 1}: ${fault.message}`)
  }
  if (policy.logs.length === 0) throw wrong(`${source} names no log; add a line "log VKEY"`)
  if (!policy.quorum) throw wrong(`${source} has no quorum; end it with "quorum NAME", or "quorum ${NONE}"`)
  return policy
}

/** A policy that demands more than half of these witnesses, so that any two quorums share one. */
export function formatPolicy(log: VerifierKey, witnesses: readonly VerifierKey[]): string {
  const names = witnesses.map((_, i) => `w${i + 1}`)
  const quorum = [`group most ${Math.floor(names.length / 2) + 1} ${names.join(' ')}`, 'quorum most']
  return [
    `log ${formatKey(log)}`,
    ...witnesses.map((key, i) => `witness ${names[i]} ${formatKey(key)}`),
    ...(names.length > 0 ? quorum : [`quorum ${NONE}`]),
    '',
  ].join('\n')
}

/** The policy's key that has signed as this checkpoint's log. */
export function logKeyOf(checkpoint: LogCheckpoint, { logs }: Policy): VerifierKey {
  const keys = logs.filter(({ name }) => name === checkpoint.origin)
  const [signed] = signaturesIn(checkpoint, keys)
  if (signed) return signed.key
  const problem = `no trusted key has signed this checkpoint of "${checkpoint.origin.slice(0, 255)}"`
  throw new Refusal('UNKNOWN_LOG', `${problem}; if it is the right log, put its key in a --policy`)
}

/** Checks the log's signature and the quorum. Returns the cosignatures of the policy's witnesses. */
export function checkPolicy(checkpoint: LogCheckpoint, policy: Policy): Signed[] {
  logKeyOf(checkpoint, policy)
  const cosigned = signaturesIn(checkpoint, [...policy.witnesses.values()])
  const met = new Set([NONE])
  for (const [name, key] of policy.witnesses) if (cosigned.some((each) => each.key === key)) met.add(name)
  for (const [name, { threshold, members }] of policy.groups)
    if (members.filter((member) => met.has(member)).length >= threshold) met.add(name)
  if (met.has(policy.quorum)) return cosigned
  const count = `${cosigned.length} of the policy's ${policy.witnesses.size} witnesses`
  throw new Refusal(
    'NOT_COSIGNED',
    `${count} cosigned the checkpoint of size ${checkpoint.size}, which is no quorum; the others are down, or have seen another history of this log`,
  )
}
