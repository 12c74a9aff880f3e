// Which device may write what, and when each was revoked. It is built from the capability ops, each after
// those that it cites.
import { toHex } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { type Label, objection, objectionToWriting, readToken, type Token, widening } from './capability.ts'
import { didOf, keyOfDid, type NodeId, type OpId } from './ids.ts'
import { isA, type Op } from './op.ts'
import { isCapability } from './payloads.ts'

/** Delegations and revocations in one mesh. Every device holds them all in memory. */
export const MAX_CAPABILITY_OPS = 1024

export interface Grant {
  op: Op<'delegate'>
  token: Token
  holder: NodeId
  /** Its token's hash, after those of its ancestors. */
  chain: Hex[]
  /** The holder wrote this op, and so bound its key to its NodeId (§2.1). Otherwise the issuer did. */
  isAnnouncement: boolean
}

const unauthorised = (problem: string): Refusal => new Refusal('UNAUTHORISED', problem)

export class Authority {
  /** Every capability op, each after those that it needs. */
  readonly ops: Op[] = []
  readonly #user: string
  readonly #grants = new Map<OpId, Grant>()
  readonly #revokedAt = new Map<Hex, OpId>()

  constructor(user: string, ops: readonly Op[] = []) {
    this.#user = user
    for (const op of ops) this.add(op)
  }

  grant(id: OpId | null): Grant | undefined {
    return id ? this.#grants.get(id) : undefined
  }

  /** The grants whose issuer was not yet revoked, oldest first. */
  get grants(): Grant[] {
    return [...this.#grants.values()]
      .filter(({ op }) => !this.isVoid(op))
      .sort((a, b) => (a.op.op_id < b.op.op_id ? -1 : 1))
  }

  /** Whether it or an ancestor was revoked before `at`; with no `at`, ever. */
  isRevoked({ chain }: Grant, at?: OpId): boolean {
    return chain.some((hash) => this.#revokedAt.has(hash) && (!at || this.#revokedAt.get(hash)! < at))
  }

  /** A device's latest capability, unless that is revoked. */
  inForce(node: NodeId): Grant | undefined {
    return this.grants.findLast((grant) => grant.holder === node && !this.isRevoked(grant))
  }

  /**
   * Whether a revocation came before the op. A revocation itself always counts: it reaches only its author's own
   * descendants, and nothing that was once refused can then become valid.
   */
  isVoid(op: Op): boolean {
    if (this.#revokedAt.size === 0) return false
    const needed = [op.authority, ...(isA(op, 'revoke') ? op.supports : [])].flatMap(
      (id) => this.grant(id) ?? [],
    )
    return needed.some((grant) => this.isRevoked(grant, isA(op, 'revoke') ? grant.op.op_id : op.op_id))
  }

  add(op: Op): void {
    this.ops.push(op)
    if (isA(op, 'revoke')) {
      const [hash, id] = [toHex(op.payload.token_hash), op.op_id]
      if (!(this.#revokedAt.get(hash)! < id)) this.#revokedAt.set(hash, id)
    } else if (isA(op, 'delegate')) {
      const token = readToken(op.payload.token)
      const above = this.grant(op.authority)?.chain.filter((hash) => hash !== token.hash) ?? []
      const holder = toHex(keyOfDid(token.aud)!) as NodeId
      const isAnnouncement = !op.authority || this.grant(op.authority)!.token.hash === token.hash
      this.#grants.set(op.op_id, { op, token, holder, chain: [...above, token.hash], isAnnouncement })
    }
  }

  #held(node: NodeId, id: OpId | null): Grant {
    const grant = this.grant(id)
    if (grant?.holder === node) return grant
    throw unauthorised(`${node} cites no capability of its own`)
  }

  #checkDelegation(op: Op<'delegate'>, { token: parent }: Grant): void {
    const token = readToken(op.payload.token)
    if (token.iss !== parent.aud || token.prf[0] !== parent.hash)
      throw unauthorised("its token is not chained to its author's")
    const wider = widening(parent.att, token.att)
    if (wider) throw unauthorised(`its token is wider than its parent in ${wider}`)
  }

  #checkAuthor(op: Op, label: Label): void {
    if (isA(op, 'delegate') && !op.authority) {
      const { iss, aud, prf } = readToken(op.payload.token)
      if (iss === this.#user && aud === didOf(op.author) && prf.length === 0) return
      throw unauthorised("its token is not the user's, to its author")
    }
    const grant = this.#held(op.author, op.authority)
    if (isA(op, 'delegate') && op.payload.token === grant.op.payload.token) return
    if (!grant.isAnnouncement) throw unauthorised('its author has not announced itself')
    const lacking = objectionToWriting(grant.token.att, op, label)
    if (lacking) throw unauthorised(`the capability of "${grant.token.fct.name}" does not cover ${lacking}`)
    if (isA(op, 'delegate')) this.#checkDelegation(op, grant)
    if (!isA(op, 'revoke')) return
    const target = this.grant(op.supports[0]!)!
    if (target.token.hash !== toHex(op.payload.token_hash) || !target.chain.includes(grant.token.hash))
      throw unauthorised('a device may revoke only its own capability, and those that descend from it')
  }

  /** A sanitising device could forge another's op, so only a device whose capability calls for sanitised ops accepts one. */
  #checkFilter({ filter, payload }: Op, label: Label, receiver: NodeId): void {
    const grant = this.#held(filter!.by, filter!.authority)
    const lacking = objection(grant.token.att, 'sanitize', label)
    if (lacking || this.isRevoked(grant) || isCapability(payload.type))
      throw unauthorised(`${filter!.by} may not sanitise this op`)
    if (!this.inForce(receiver)?.token.att.caveats.sanitize)
      throw new Refusal('UNSIGNED', 'it is sanitised, and this device takes only originals')
  }

  /** Some capability ops pass even at the limit, so that no device can block its own revocation, or the first device's pairings. */
  #hasRoomFor(op: Op): boolean {
    if (this.ops.length < MAX_CAPABILITY_OPS) return true
    if (isA(op, 'revoke')) return !this.isRevoked(this.grant(op.supports[0]!)!)
    const { chain, token, isAnnouncement } = this.grant(op.authority) ?? {}
    if (chain?.length === 1) return true
    return (
      chain?.length === 2 &&
      !isAnnouncement &&
      ![...this.#grants.values()].some((grant) => grant.isAnnouncement && grant.token.hash === token!.hash)
    )
  }

  /** The caller has checked the op's signature, and that the ops which it cites are known. */
  check(op: Op, label: Label, receiver: NodeId): void {
    this.#checkAuthor(op, label)
    if (isCapability(op.payload.type) && !this.#hasRoomFor(op))
      throw unauthorised(`after ${MAX_CAPABILITY_OPS} capability ops, only the first device may pair another`)
    if (op.filter) this.#checkFilter(op, label, receiver)
    if (this.isVoid(op)) throw new Refusal('REVOKED', `the capability of ${op.author} was revoked before it`)
  }
}
