// The one way in which an enclave changes, whether this node sequences it, follows it or audits it.

import { type Bytes, fromHex, NO_BYTES, toHex, utf8 } from '../../../core/bytes.ts'
import { attempt } from '../../../core/refusal.ts'
import { rootHash } from '../../../core/sparse-tree/nodes.ts'
import { hashLeaves } from '../../../core/sparse-tree/plan.ts'
import type { Change } from '../../../core/sparse-tree/scheme.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { LAST_IN_KEY } from '../../../store/database.ts'
import { NUMBER } from '../../../store/records.ts'
import { nodeKey } from '../../../store/tree-store.ts'
import { autoDeleteAt, CLOCK_SKEW_MS, type Commit, checkExpiry, contentHash } from '../rules/commit.ts'
import { type Decision, decide, isErasable, isListed } from '../rules/decide.ts'
import { EncError, invalidCommit, invalidLog } from '../rules/errors.ts'
import { type Event, finalize, receiptOf } from '../rules/event.ts'
import type { TrustedHead } from '../rules/event-proof.ts'
import { bundleLeaf, isHeadOf, signHead } from '../rules/log.ts'
import { readMigration } from '../rules/migration.ts'
import type { Registration } from '../rules/registry.ts'
import { DELETED, ENCLAVE_TREE, encodeRoles, stateKey } from '../rules/state-tree.ts'
import type { BatchEdit } from './batch-edit.ts'
import { Deliveries } from './deliveries.ts'
import { EnclaveLog, type LogSource } from './enclave-log.ts'
import { KEY, SEAL, termOf, valueTerm } from './keys.ts'
import { BUNDLE, EVENT_RECORD, type EventRecord, HEAD, type Head, LISTING, SCRUB } from './records.ts'

/** Far enough for any clock, and near enough that a deadline after it still fits a key. */
const LAST_TIMESTAMP = 2 ** 46

/** Each method checks all that it must before it writes, so a refusal leaves the batch as it was. */
export class LogEdit {
  readonly log: EnclaveLog
  readonly #edit: BatchEdit
  readonly #head: Head
  readonly #deliveries: Deliveries
  /** State that is not in the tree yet, by key. It goes in once a batch, or once a bundle. */
  readonly #pending = new Map<Hex, Bytes | null>()
  /** The roles that this batch has read or set. Most of a batch is from a few authors. */
  readonly #roles = new Map<Hex, bigint>()
  #isChanged = false

  constructor(edit: BatchEdit, source: LogSource, head: Head) {
    this.#edit = edit
    this.#head = head
    this.log = new EnclaveLog(source, head)
    this.#deliveries = new Deliveries(edit, this.log)
  }

  #rolesOf(identity: Hex): bigint {
    const roles = this.#roles.get(identity) ?? this.log.rolesOf(identity)
    this.#roles.set(identity, roles)
    return roles
  }

  /**
   * The next event's time, which is never before `floorMs`. The commit's `exp` is judged by the clock and not by that
   * time, or one stamp from a fast clock would refuse every later commit. If the machine's clock has jumped
   * back from the node's, it may be the right one, so a commit need only be good by either.
   */
  #stampFor(commit: Commit, floorMs: number): number {
    const { nowMs, isHeld } = this.#edit
    if (isHeld(this.#head.id))
      throw new EncError(
        'UNAVAILABLE',
        'this node has been restored, and signs nothing until its operator lets it',
      )
    const refusal = attempt(() => checkExpiry(commit, nowMs))
    if (refusal && (refusal.code !== 'EXPIRED' || attempt(() => checkExpiry(commit, Date.now()))))
      throw refusal
    return Math.max(floorMs, refusal ? Date.now() : nowMs)
  }

  #checkNew(commit: Commit): void {
    const seq = this.log.seqOfCommit(commit.hash)
    if (seq !== undefined)
      throw new EncError('DUPLICATE', `this commit is event ${seq} already`, {
        receipt: receiptOf({ ...this.log.record(seq), seq }),
      })
  }

  async #decide(commit: Commit): Promise<Decision> {
    const { log } = this
    const { sequencer, phase, nextSeq } = this.#head
    const decision = decide(commit, {
      manifest: log.manifest,
      sequencer,
      phase,
      nextSeq,
      rolesOf: (identity) => this.#rolesOf(identity),
      listing: (type, key) => log.listing(type, key),
      find(id) {
        const seq = log.seqOfId(id)
        return seq === undefined ? undefined : { ...log.record(seq), seq }
      },
    })
    this.#deliveries.checkRoom(decision)
    if (!decision.migration) return decision
    await this.#flush()
    if (decision.migration.ct_root === log.rootSoFar()) return decision
    throw invalidCommit('"ct_root" is not the root of this log with its open bundle as the last leaf (E13)')
  }

  /** Makes the commit this node's next event. `vet` may refuse what the rules allow. */
  async sequence(commit: Commit, vet?: (decision: Decision) => void): Promise<Event> {
    const { sequencer, timestamp, notBefore, nextSeq } = this.#head
    const { signer } = this.#edit
    const stamp = this.#stampFor(commit, Math.max(timestamp, notBefore))
    this.#checkNew(commit)
    if (sequencer !== signer.publicKey && commit.type !== 'Manifest')
      throw new EncError(
        'ENCLAVE_MIGRATED',
        `this enclave is sequenced by ${sequencer}; send commits to that node`,
        { sequencer },
      )
    const decision = await this.#decide(commit)
    vet?.(decision)
    return this.#append(finalize(commit, signer, nextSeq, stamp), decision)
  }

  /** A forced takeover (§9): this node finalises the Owner's Migrate to itself. */
  async takeOver(commit: Commit): Promise<Event> {
    const { signer } = this.#edit
    if (
      commit.type !== 'Migrate' ||
      commit.enclave !== this.#head.id ||
      readMigration(commit).new_sequencer !== signer.publicKey
    )
      throw invalidCommit(`a takeover needs this enclave's Migrate, with "new_sequencer" ${signer.publicKey}`)
    const stamp = this.#stampFor(commit, this.#head.timestamp)
    this.#checkNew(commit)
    const decision = await this.#decide(commit)
    return this.#append(finalize(commit, signer, this.#head.nextSeq, stamp), decision)
  }

  /** Adds an event whose signatures have been checked, if its sequencer was right to take it. */
  async replay(event: Event): Promise<void> {
    const head = this.#head
    const isForced = event.sequencer !== head.sequencer
    if (event.seq !== head.nextSeq) throw invalidLog(`event ${head.nextSeq} must come next`)
    if (event.content === undefined && !isErasable(event.type)) throw invalidLog('its content is missing')
    if (isForced && (event.type !== 'Migrate' || readMigration(event).new_sequencer !== event.sequencer))
      throw invalidLog(`it is not signed by the sequencer, ${head.sequencer}`)
    if (
      event.timestamp < Math.max(head.timestamp, isForced ? 0 : head.notBefore) ||
      event.timestamp > LAST_TIMESTAMP
    )
      throw invalidLog('its timestamp is out of order')
    // A stamp that only keeps to its floor says nothing of the sequencer's clock, which may have been set back.
    const keepsToFloor = event.timestamp === head.timestamp || event.timestamp === head.closesAt
    checkExpiry(event, keepsToFloor ? Math.min(event.timestamp, event.exp) : event.timestamp)
    this.#checkNew(event)
    await this.#append(event, await this.#decide(event))
  }

  async #append(event: Event, decision: Decision): Promise<Event> {
    const head = this.#head
    const { size, timeout } = this.log.manifest.bundle
    if (event.timestamp >= head.closesAt || event.sequencer !== head.sequencer) await this.#seal()
    if (head.openSeq === head.nextSeq) head.closesAt = Math.min(event.timestamp + timeout, LAST_IN_KEY)
    const target = decision.target && this.log.record(decision.target.seq)
    this.#store(event, decision.target?.seq ?? 0, target)
    this.#isChanged = true
    head.nextSeq++
    head.timestamp = event.timestamp

    for (const [identity, roles] of decision.roles ?? []) {
      this.#roles.set(identity, roles)
      this.#pending.set(toHex(stateKey('rbac', identity)), encodeRoles(roles))
    }
    if (target) this.#mark(decision.target!.seq, target, event)
    if (decision.registration) this.#list(decision.registration, event)
    if (decision.phase) head.phase = decision.phase
    if (decision.phase === 'paused') head.pausedAt = event.seq
    if (decision.migration) {
      head.former = head.sequencer
      head.sequencer = decision.migration.new_sequencer
    }
    this.#deliveries.add(event, decision)
    if (decision.migration || head.nextSeq - head.openSeq >= size) await this.#seal()
    return event
  }

  #putRecord(seq: number, record: EventRecord): void {
    this.#edit.put(KEY.event(this.#head.number, seq), EVENT_RECORD.encode(record))
  }

  #store(event: Event, targetSeq: number, target: EventRecord | undefined): void {
    const edit = this.#edit
    const head = this.#head
    const { number } = head
    // Naming the fields is several times as quick as spreading the event and adding to it.
    const { id, hash, from, type, content, exp, tags, timestamp, sequencer, seq, sig, seq_sig } = event
    const goesAt = isErasable(type) ? Math.min(autoDeleteAt(event), target?.eraseAt || Infinity) : Infinity
    const eraseAt = goesAt < LAST_IN_KEY ? goesAt : 0
    const isUnexplained = content === undefined && goesAt > edit.nowMs + CLOCK_SKEW_MS
    if (isUnexplained) head.unexplained++
    this.#putRecord(seq, {
      id,
      hash,
      from,
      type,
      exp,
      tags,
      timestamp,
      sequencer,
      sig,
      seq_sig,
      contentHash: toHex(contentHash(event)),
      bundle: head.bundles,
      target: targetSeq,
      update: type === 'Update' ? target!.update : 0,
      eraseAt,
      isDeleted: false,
      isErased: content === undefined,
      isUnexplained,
    })
    if (content !== undefined) edit.put(KEY.content(number, seq), utf8(content))
    if (content !== undefined && eraseAt) edit.setDue(eraseAt, head.id, seq)
    const place = NUMBER.encode(seq)
    edit.put(KEY.seqOfId(number, id), place)
    edit.put(KEY.seqOfCommit(number, hash), place)

    const terms = [termOf('type', type), termOf('from', from)]
    if (target) terms.push(termOf('aboutType', target.type), termOf('aboutFrom', target.from))
    for (const [name, value] of tags)
      terms.push(termOf('tag', name!), ...(value === undefined ? [] : [valueTerm(name!, value)]))
    for (const term of terms) edit.batch.put(KEY.term(number, term, seq), NO_BYTES)
  }

  /** Marks the target as deleted or replaced by `event`. A Delete also erases the target's Updates. */
  #mark(seq: number, target: EventRecord, event: Event): void {
    const isDeleted = event.type === 'Delete'
    this.#pending.set(toHex(stateKey('event_status', target.id)), isDeleted ? DELETED : fromHex(event.id))
    this.#putRecord(seq, isDeleted ? { ...target, isDeleted } : { ...target, update: event.seq })
    if (!isDeleted || isListed(this.log.manifest, target.type)) return
    for (let next = seq; next > 0; ) next = this.#erase(next).update
  }

  /** A new entry supersedes the last for its key, as an Update would (§8). */
  #list({ type, key, standing }: Registration, event: Event): void {
    const before = this.log.listing(type, key)
    const isUpdate = event.type === 'Update'
    const superseded = before && !isUpdate ? this.log.record(before.seq) : undefined
    if (superseded && !superseded.isDeleted) this.#mark(before!.seq, superseded, event)
    const listing = { seq: isUpdate ? before!.seq : event.seq, standing }
    this.#edit.put(KEY.listing(this.#head.number, type, key), LISTING.encode(listing))
  }

  #erase(seq: number): EventRecord {
    const edit = this.#edit
    const { number, id } = this.#head
    const record = this.log.record(seq)
    if (record.isUnexplained) this.#head.unexplained--
    if (record.eraseAt) edit.delete(KEY.due(record.eraseAt, id, seq))
    this.#putRecord(seq, { ...record, isErased: true, isUnexplained: false })
    edit.delete(KEY.content(number, seq))
    const [first, last, count] = edit.read(SCRUB, KEY.scrub(number)) ?? [seq, seq, 0]
    edit.put(KEY.scrub(number), SCRUB.encode([Math.min(first, seq), Math.max(last, seq), count + 1]))
    return record
  }

  async #flush(): Promise<void> {
    if (this.#pending.size === 0) return
    const entries = [...this.#pending.keys()]
      .sort()
      .map((key) => ({ key: fromHex(key), value: this.#pending.get(key)! as Bytes | null }))
    const present = entries.flatMap(({ key, value }) => (value ? { key, value } : []))
    const leaves = hashLeaves(ENCLAVE_TREE, present).values()
    const changes = entries.map(({ key, value }): Change => (value ? leaves.next().value! : { key, value }))
    const { root, stale } = await this.#edit.trees.set(this.#head.tree, changes)
    for (const ref of stale) if (ref >= this.#head.sealedRef) this.#edit.batch.delete(nodeKey(ref))
    this.#head.tree = root
    this.#pending.clear()
  }

  async #seal(): Promise<void> {
    const head = this.#head
    const { number, bundles, openSeq, nextSeq } = head
    if (openSeq === nextSeq) return
    await this.#flush()
    const eventsRoot = this.log.eventsTree(openSeq, nextSeq).root
    const bundle = { firstSeq: openSeq, endSeq: nextSeq, eventsRoot, tree: head.tree }
    this.#edit.put(KEY.bundle(number, bundles), BUNDLE.encode(bundle))
    const leaf = bundleLeaf(eventsRoot, rootHash(this.log.state()))
    for (const { level, index, hash } of this.log.bundleTree.nodesToAppend(bundles, leaf))
      this.#edit.put(KEY.logNode(number, level, index), hash)
    Object.assign(head, { bundles: bundles + 1, openSeq: nextSeq, sealedRef: this.#edit.trees.nextRef })
    this.#isChanged = true
  }

  async #sealIdle(): Promise<void> {
    this.#head.notBefore = this.#head.closesAt
    await this.#seal()
  }

  /** Closes this bundle, if it is still the open one. Only the sequencer may close a bundle as idle. */
  async closeIdle(index: number): Promise<void> {
    const { bundles, openSeq, nextSeq, sequencer } = this.#head
    if (index === bundles && openSeq < nextSeq && sequencer === this.#edit.signer.publicKey)
      await this.#sealIdle()
  }

  /** Erases content, as was due at `atMs`. */
  settle(atMs: number, seq: number): void {
    this.#edit.delete(KEY.due(atMs, this.#head.id, seq))
    if (seq !== SEAL) this.#erase(seq)
  }

  /** Has the head stored again, and signed if it needs that. */
  touch(): void {
    this.#isChanged = true
  }

  /** Puts back content that a repair has lost, from another copy of its event. */
  refill({ seq, content }: Event): void {
    const record = this.log.record(seq)
    if (!record.isUnexplained || content === undefined) return
    this.#putRecord(seq, { ...record, isErased: false, isUnexplained: false })
    this.#edit.put(KEY.content(this.#head.number, seq), utf8(content))
    if (record.eraseAt) this.#edit.setDue(record.eraseAt, this.#head.id, seq)
    this.#head.unexplained--
    this.#isChanged = true
  }

  /** Keeps a sequencer's signed head, which may close the open bundle. False if the events so far do not hash to it. */
  async adopt({ sth, sequencer: by }: TrustedHead): Promise<boolean> {
    const head = this.#head
    if (![head.sequencer, head.former].includes(by) || !isHeadOf(by, sth))
      throw invalidLog('the signed head is not signed by the sequencer')
    await this.#flush()
    if (sth.ts === head.bundles + 1 && head.openSeq < head.nextSeq && sth.r === this.log.rootSoFar())
      await this.#sealIdle()
    if (sth.ts > head.bundles || sth.r !== toHex(this.log.bundleTree.root(sth.ts))) return false
    if (sth.ts >= (head.signed?.sth.ts ?? 0)) head.signed = { by, sth }
    this.#isChanged = true
    return true
  }

  /** Stores the head, and returns it if it has changed. A sequencer signs once a batch, however many bundles closed. */
  async finish(): Promise<Head | null> {
    if (!this.#isChanged) return null
    const head = this.#head
    const { signer, nowMs } = this.#edit
    await this.#flush()
    this.#deliveries.finish()
    const own = signer.publicKey
    const isOurs =
      head.sequencer === own || (head.former === own && this.log.record(head.nextSeq - 1).sequencer === own)
    if (
      isOurs &&
      !this.#edit.isHeld(head.id) &&
      (head.signed?.by !== own || head.signed.sth.ts < head.bundles)
    ) {
      const t = Math.max(nowMs, head.timestamp, head.signed?.sth.t ?? 0)
      const root = this.log.bundleTree.root(head.bundles)
      head.signed = { by: own, sth: signHead(signer, t, head.bundles, root) }
    }
    this.#edit.put(KEY.head(head.id), HEAD.encode(head))
    return head
  }
}
