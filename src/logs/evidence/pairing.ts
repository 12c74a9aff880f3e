// Founding a mesh, letting devices in, and putting them out.
import * as z from 'zod'
import { type Bytes, fromHex, parseBase64, toBase64, toHex } from '../../core/bytes.ts'
import { signatures } from '../../core/crypto/select.ts'
import { Refusal } from '../../core/refusal.ts'
import { shapedAs } from '../../runtime/shapes.ts'
import type { Device } from './device.ts'
import { MAX_CAPABILITY_OPS } from './rules/authority.ts'
import { EVERYTHING, issueToken, type Scope } from './rules/capability.ts'
import { didOf, type NodeId } from './rules/ids.ts'
import { encodeOp } from './rules/op.ts'

const FORMAT = 'joindag-invitation'

const INVITATION = z.object({
  format: z.literal(FORMAT, `must be "${FORMAT}"`),
  version: z.literal(1, 'must be 1; a later one needs a later joindag'),
  user: z.string(),
  ops: z.array(z.string()).max(8 * MAX_CAPABILITY_OPS),
})
/** The mesh's capability ops. It is no secret, and is of use to the invited key alone. */
export type Invitation = z.output<typeof INVITATION>

/** Limits on a new capability. Whatever it leaves out is the same as in the issuer's own. */
export type Narrowing = Partial<Omit<Scope, 'caveats'>> & Scope['caveats']

export interface DeviceInfo {
  node: NodeId
  name: string
  scope: Scope
  isRevoked: boolean
  isSelf: boolean
}

export async function found(device: Device, userSeed: Bytes, name: string): Promise<void> {
  const user = signatures.current.signer(userSeed)
  await device.write((author, edit) => {
    edit.join(didOf(toHex(user.publicKey)))
    author({ type: 'delegate', token: issueToken(user, { node: device.node, name }, EVERYTHING) }, [], null)
  })
}

export const capabilityOps = ({ log: { authority } }: Device): Bytes[] =>
  authority.ops.filter((op) => !authority.isVoid(op)).map(encodeOp)

/** Delegates a capability to `node`. If it has that very capability already, this only makes the invitation again. */
export async function invite(
  device: Device,
  node: NodeId,
  name: string,
  narrowing: Narrowing,
): Promise<Invitation> {
  const { token } = device.grant()
  const stated = Object.entries(narrowing).filter(([, value]) => value !== undefined)
  const {
    resources = token.att.resources,
    actions = token.att.actions,
    ...caveats
  } = Object.fromEntries(stated) as Narrowing
  const scope = { resources, actions, caveats: { ...token.att.caveats, ...caveats } }
  const known = device.log.authority.inForce(node)
  if (known && (node === device.node || JSON.stringify(known.token.att) !== JSON.stringify(scope)))
    throw new Refusal(
      'ALREADY_PAIRED',
      `"${known.token.fct.name}" has a capability; to change it, revoke it first`,
    )
  if (!known)
    await device.write((author) =>
      author({ type: 'delegate', token: issueToken(device.signer, { node, name }, scope, token.hash) }),
    )
  return { format: FORMAT, version: 1, user: device.user, ops: capabilityOps(device).map(toBase64) }
}

export async function accept(device: Device, given: unknown): Promise<void> {
  const { user, ops } = shapedAs('BAD_INVITATION', 'the invitation', INVITATION, given)
  const refuse = (problem: string): Refusal => new Refusal('BAD_INVITATION', problem)
  await device.write((author, edit) => {
    if (!edit.state.user) edit.join(user)
    if (edit.state.user !== user)
      throw refuse(`this device is in the mesh of ${edit.state.user}; use another --data-dir`)
    const offered = ops.map((op) => parseBase64(op) ?? new Uint8Array())
    const { refused, waiting } = device.inbox.deliver(edit, offered, device.now())
    if (refused[0]) throw refuse(`the invitation is damaged: ${refused[0].reason}`)
    const grant = edit.authority.inForce(device.node)
    if (!grant && waiting.length > 0)
      throw refuse("the invitation is from over an hour ahead; check both devices' clocks")
    if (!grant) throw refuse(`the invitation is not for this device, ${device.node}`)
    if (!grant.isAnnouncement) author(grant.op.payload, [], grant.op.op_id)
  })
}

export function devicesOf({ log: { authority }, node }: Device): DeviceInfo[] {
  return [...new Map(authority.grants.map((grant) => [grant.holder, grant])).values()].map(
    ({ holder, token }) => ({
      node: holder,
      name: token.fct.name,
      scope: token.att,
      isRevoked: !authority.inForce(holder),
      isSelf: holder === node,
    }),
  )
}

/** Revokes a device by its key or name, and with it every capability that it has delegated. */
export async function revoke(device: Device, wanted: string): Promise<DeviceInfo[]> {
  const key = wanted.trim().toLowerCase().replace(/^0x/, '')
  const before = devicesOf(device).filter(({ isRevoked }) => !isRevoked)
  const [match, other] = before.filter(({ node, name }) => node === key || name === wanted)
  if (!match || other)
    throw new Refusal(
      'UNKNOWN_ID',
      `${match ? 'more than one' : 'no'} device in force is "${wanted}"; "joindag evidence devices" lists their keys`,
    )
  if (match.isSelf && !device.grant().token.prf[0])
    throw new Refusal(
      'USAGE',
      'revoking the first device would end the whole mesh; delete its directory if you mean that',
    )
  await device.write((author, { authority }) => {
    const held = authority.grants.filter(
      (grant) => grant.holder === match.node && !authority.isRevoked(grant),
    )
    for (const { op, token } of new Map(held.toReversed().map((grant) => [grant.token.hash, grant])).values())
      author({ type: 'revoke', token_hash: fromHex(token.hash) }, [op.op_id])
  })
  return devicesOf(device).filter(
    ({ node, isRevoked }) => isRevoked && before.some((was) => was.node === node),
  )
}
