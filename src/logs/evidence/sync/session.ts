// One sync between two devices. The one that dialled speaks first at each step.
import { type Bytes, toHex } from '../../../core/bytes.ts'
import { decodeCanonical } from '../../../core/cbor.ts'
import { attempt, Refusal } from '../../../core/refusal.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { Device } from '../device.ts'
import { capabilityOps } from '../pairing.ts'
import { Authority, type Grant } from '../rules/authority.ts'
import { labelOf, objection, type Scope, widening } from '../rules/capability.ts'
import type { NodeId, OpId } from '../rules/ids.ts'
import { encodeOp, isA, type Op, readOp, sanitizeOp } from '../rules/op.ts'
import { isCapability } from '../rules/payloads.ts'
import type { Received } from '../store/inbox.ts'
import { INDEX } from '../store/indexes.ts'
import type { Frontier } from '../store/op-log.ts'
import { PAGE, type Wire } from './wire.ts'

const MAX_REPORTED = 100
const MAX_HEARD = 2 ** 20

export interface Synced {
  peer: NodeId
  name: string
  sent: number
  received: number
  /** Pieces of evidence whose bytes came. */
  fetched: number
  /** Ops that are over an hour ahead, or whose supports have yet to come. The next sync offers them again. */
  waiting: number
  /** The first hundred. */
  refused: Received['refused']
}

const idOfOp = (bytes: Bytes): string | undefined =>
  (attempt(() => decodeCanonical(bytes)) as Partial<Op> | null)?.op_id

/** The ops that lead from the user's DID to this device. */
function credentialsOf(device: Device): Bytes[] {
  const above = ({ op }: Grant): Grant | undefined => device.log.authority.grant(op.authority)
  const chain: Bytes[] = []
  for (let grant: Grant | undefined = device.grant(); grant; grant = above(grant))
    chain.unshift(encodeOp(grant.op))
  return chain
}

/** Whether a device is in force, given these delegations. A stranger's are tried on a copy, and never stored. */
function isMember(device: Device, peer: NodeId, credentials: readonly Bytes[] = []): boolean {
  const authority = new Authority(device.user, device.log.authority.ops)
  for (const bytes of credentials) {
    const refusal = attempt(() => {
      const op = readOp(bytes)
      if (!isA(op, 'delegate') || op.filter || op.supports.length > 0 || authority.grant(op.op_id)) return
      authority.check(op, labelOf(op, device.log.label), device.node)
      authority.add(op)
    })
    if (refusal) return false
  }
  return peer !== device.node && authority.inForce(peer) !== undefined
}

const outsider = (peer: NodeId): Refusal =>
  new Refusal(
    'NOT_IN_MESH',
    `device ${peer} is not in this mesh, or is revoked; pair it, or first sync with the device that did`,
  )

/** Whether a device with `scope` can supply every op that a device with `other` may read. */
function covers(scope: Scope, other: Scope): boolean {
  const canFilter = !other.caveats.sanitize || scope.actions.includes('sanitize')
  return scope.actions.includes('read') && canFilter && !widening({ ...scope, actions: other.actions }, other)
}

/** For each author, the op up to which this device has all that it may read. It resets when the device's capability changes. */
export function frontierOf(device: Device): { token: Hex; ops: Frontier } {
  const { frontier, last } = device.log.state
  const { hash } = device.grant().token
  const ops = { ...(frontier.token === hash && frontier.ops), [device.node]: last[device.node] }
  return { token: hash, ops }
}

export class Session {
  readonly #device: Device
  readonly #wire: Wire
  readonly #result: Synced
  /** Authors with an op that came in this sync, but had to wait. */
  readonly #gaps = new Set<NodeId>()
  #hasUnread = false
  /** Ops that came in this sync, and need not go back. */
  readonly #heard = new Set<string | undefined>()

  constructor(device: Device, wire: Wire) {
    this.#device = device
    this.#wire = wire
    this.#result = { peer: wire.peer, name: '', sent: 0, received: 0, fetched: 0, waiting: 0, refused: [] }
  }

  /** The peer's grant. It is looked up at each use, since a revocation may come at any time. */
  get #theirs(): Grant {
    const grant = this.#device.log.authority.inForce(this.#wire.peer)
    if (!grant) throw outsider(this.#wire.peer)
    return grant
  }

  /** Neither side shows its credentials to a key that it does not know, so one of the two must know the other. */
  async #greet(heard: Bytes[] | null): Promise<void> {
    const [device, wire] = [this.#device, this.#wire]
    if (!heard) await wire.send('credentials', isMember(device, wire.peer) ? credentialsOf(device) : [])
    if (!isMember(device, wire.peer, heard ?? (await wire.take('credentials')))) throw outsider(wire.peer)
    if (heard) await wire.send('credentials', credentialsOf(device))
    wire.isMember = true
  }

  async #sendAll(ops: Iterable<Bytes> | AsyncIterable<Bytes>): Promise<void> {
    let [page, bytes]: [Bytes[], number] = [[], 0]
    for await (const op of ops) {
      bytes += op.length
      if (page.push(op) < PAGE.items && bytes < PAGE.bytes) continue
      await this.#wire.send('ops', page)
      ;[page, bytes] = [[], 0]
    }
    if (page.length > 0) await this.#wire.send('ops', page)
    await this.#wire.send('ops', [])
  }

  async #takeAll(): Promise<void> {
    const result = this.#result
    for (let page = await this.#wire.take('ops'); page.length > 0; page = await this.#wire.take('ops')) {
      const { added, waiting, refused } = await this.#device.receive(page)
      result.received += added
      result.waiting += waiting.length
      result.refused.push(...refused.slice(0, MAX_REPORTED - result.refused.length))
      for (const { author } of waiting) this.#gaps.add(author)
      // Keep the frontier back after such a refusal: another device's copy of the op may be valid, or a later
      // joindag may read it.
      this.#hasUnread ||= refused.some(({ code }) => code !== 'REVOKED' && code !== 'INTEGRITY_FAILURE')
      for (const id of page.map(idOfOp)) if (this.#heard.size < MAX_HEARD) this.#heard.add(id)
    }
  }

  /** The op as the peer may have it, if it may. */
  #forPeer(op: Op, bytes: Bytes, theirs: Scope, own: Grant): Bytes | null {
    const { log, projection, signer, node } = this.#device
    if (isCapability(op.payload.type) || !projection.vertex(op.op_id)) return null
    const label = log.label(op.op_id)
    if (objection(theirs, 'read', label)) return null
    const rules = theirs.caveats.sanitize
    if (!rules) return op.filter ? null : bytes
    const isEnough = op.filter && rules.every((rule) => op.filter!.rules.includes(rule))
    if (isEnough && !log.authority.isRevoked(log.authority.grant(op.filter!.authority)!)) return bytes
    if (objection(own.token.att, 'sanitize', label)) return null
    const all = [...new Set([...rules, ...(op.filter?.rules ?? [])])]
    return encodeOp(sanitizeOp(op, signer, { by: node, authority: own.op.op_id, rules: all }))
  }

  async *#opsPast(frontier: Frontier): AsyncGenerator<Bytes> {
    const { log } = this.#device
    const first = await log.firstAfter(frontier)
    const [theirs, own] = [this.#theirs.token.att, this.#device.grant()]
    for await (const { op, bytes } of first ? log.ops(first) : []) {
      if (op.op_id <= (frontier[op.author] ?? '') || this.#heard.has(op.op_id)) continue
      const sent = this.#forPeer(op, bytes, theirs, own)
      if (!sent) continue
      this.#result.sent++
      yield sent
    }
  }

  /** Moves our frontier up to the peer's. For other authors' ops, that needs a peer that may read all that this device may. */
  async #advance(theirs: { token: Hex; ops: Frontier }): Promise<void> {
    const device = this.#device
    const [{ token }, own] = [this.#theirs, frontierOf(device)]
    const scope = device.grant().token.att
    const isCovered = token.hash === theirs.token && covers(token.att, scope)
    const isOwnWhole = !scope.caveats.sanitize || token.att.actions.includes('sanitize')
    await device.write((_, { state, authority }) => {
      for (const [author, last] of Object.entries(state.last) as [NodeId, OpId][]) {
        const claimed = theirs.ops[author] ?? ''
        const isWhole =
          (isCovered || (author === this.#wire.peer && isOwnWhole)) &&
          !this.#gaps.has(author) &&
          !this.#hasUnread
        // Never go past the last op that we hold, or a lying peer could hide ops that are yet to be written.
        const reached = [claimed, last].sort()[0] as OpId
        if (isWhole && reached > (own.ops[author] ?? '')) own.ops[author] = reached
      }
      state.frontier = own
      if (this.#gaps.has(device.node) || this.#hasUnread) return
      const { restored } = state
      const isAwaited = (other: NodeId): boolean => other !== this.#wire.peer && !!authority.inForce(other)
      if (restored) restored.unasked = restored.unasked.filter(isAwaited)
      if (restored?.unasked.length === 0) state.restored = undefined
      state.exchanged[this.#wire.peer] = state.last[device.node]!
    })
  }

  async #fetchBytes(): Promise<void> {
    const [{ projection, log, blobs }, wire] = [this.#device, this.#wire]
    const sizes = new Map<Hex, number>()
    const ask = async (): Promise<void> => {
      await wire.send('wants', [...sizes.keys()])
      for (const hash of await wire.take('gives')) {
        await blobs.put(hash, sizes.get(hash) ?? 0, this.#chunks(sizes.get(hash)))
        this.#result.fetched++
      }
      sizes.clear()
    }
    const { sanitize } = this.#device.grant().token.att.caveats
    for await (const id of sanitize ? [] : projection.ids(INDEX.ofType('ingest'))) {
      const { content_hash, size } = (log.get(id) as Op<'ingest'>).payload
      if (!blobs.has(toHex(content_hash)) && projection.holdersOf(toHex(content_hash)).includes(id))
        sizes.set(toHex(content_hash), size)
      if (sizes.size === PAGE.items) await ask()
    }
    if (sizes.size > 0) await ask()
    await wire.send('wants', [])
  }

  async *#chunks(size = -1): AsyncGenerator<Bytes> {
    for (let left = size; ; ) {
      const chunk = await this.#wire.take('chunk')
      left -= chunk.length
      if (left < 0) throw new Refusal('MALFORMED', 'the other device sent bytes that were not asked for')
      if (chunk.length === 0) return
      yield chunk
    }
  }

  /** Anyone can write an op that names a hash. So every piece of evidence with these bytes must be the peer's to read. */
  async #giveBytes(): Promise<void> {
    const [{ projection, log, blobs }, wire] = [this.#device, this.#wire]
    for (let wants = await wire.take('wants'); wants.length > 0; wants = await wire.take('wants')) {
      const { att } = this.#theirs.token
      const given: Hex[] = []
      for (const hash of att.caveats.sanitize ? [] : wants) {
        const holders = projection.holdersOf(hash)
        const mayRead = holders.length > 0 && holders.every((id) => !objection(att, 'read', log.label(id)))
        if (mayRead && blobs.has(hash) && (await blobs.isSound(hash))) given.push(hash)
      }
      await wire.send('gives', given)
      for (const hash of given) {
        for await (const chunk of blobs.chunks(hash)) await wire.send('chunk', chunk)
        await wire.send('chunk', new Uint8Array())
      }
    }
  }

  /** `heard` is the dialler's first message, or null on the dialler's own side. */
  async run(heard: Bytes[] | null): Promise<Synced> {
    const [device, wire] = [this.#device, this.#wire]
    const inTurns = async (speak: () => Promise<unknown>, listen: () => Promise<unknown>): Promise<void> => {
      for (const step of heard ? [listen, speak] : [speak, listen]) await step()
    }
    await this.#greet(heard)
    // Revocations go first, so that no device is sent anything on the strength of a revoked capability.
    await inTurns(
      () => this.#sendAll(capabilityOps(device)),
      () => this.#takeAll(),
    )
    this.#result.name = this.#theirs.token.fct.name
    const {
      token,
      ops: { [device.node]: last, ...others },
    } = frontierOf(device)
    const { restored } = device.log.state
    const exchanged = device.log.state.exchanged[wire.peer]
    const own = {
      token,
      ops: { ...others, ...(exchanged && { [device.node]: exchanged }) },
      last: restored ? (restored.sureTo ?? device.grant().op.op_id) : last!,
    }
    let theirs = own
    await inTurns(
      () => wire.send('frontier', own),
      async () => {
        theirs = await wire.take('frontier')
      },
    )

    await inTurns(
      () => this.#sendAll(this.#opsPast(theirs.ops)),
      () => this.#takeAll(),
    )
    await this.#advance({ ...theirs, ops: { ...theirs.ops, [wire.peer]: theirs.last } })
    await inTurns(
      () => this.#fetchBytes(),
      () => this.#giveBytes(),
    )
    return this.#result
  }
}
