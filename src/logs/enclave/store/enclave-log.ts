import { type Bytes, textOf, toHex } from '../../../core/bytes.ts'
import { LogTree } from '../../../core/log-tree.ts'
import { damaged } from '../../../core/refusal.ts'
import type { Link } from '../../../core/sparse-tree/link.ts'
import { rootHash, type Tree } from '../../../core/sparse-tree/nodes.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import { NUMBER } from '../../../store/records.ts'
import type { Event } from '../rules/event.ts'
import { bundleLeaf, ENCLAVE_LOG, eventsTree, type InclusionProof } from '../rules/log.ts'
import type { Manifest } from '../rules/manifest.ts'
import type { Listing } from '../rules/registry.ts'
import { OWNER } from '../rules/schema.ts'
import { rolesIn } from '../rules/state-tree.ts'
import { KEY } from './keys.ts'
import { BUNDLE, type Bundle, EVENT_RECORD, type EventRecord, type Head, LISTING } from './records.ts'

export interface LogSource {
  get(key: Buffer): Bytes | undefined
  tree(root: Link | null): Tree
  manifest(log: EnclaveLog): Manifest
  /** Content that is due to go by this time is gone. */
  erasedByMs(): number
}

/** Reads one enclave as of its head. After an `await`, get the log again: roles and statuses may have changed. */
export class EnclaveLog {
  readonly head: Readonly<Head>
  readonly bundleTree: LogTree
  readonly #source: LogSource

  constructor(source: LogSource, head: Head) {
    this.head = head
    this.#source = source
    this.bundleTree = new LogTree(ENCLAVE_LOG, {
      get: (level, index) => this.#need(KEY.logNode(head.number, level, index)),
    })
  }

  #need(key: Buffer): Bytes {
    const stored = this.#source.get(key)
    if (!stored) throw damaged(`record ${toHex(key)} of enclave ${this.head.id} is missing`)
    return stored
  }

  #seqAt(key: Buffer): number | undefined {
    const stored = this.#source.get(key)
    const seq = stored && NUMBER.decode(stored)
    return seq !== undefined && seq < this.head.nextSeq ? seq : undefined
  }

  get manifest(): Manifest {
    return this.#source.manifest(this)
  }

  seqOfId(id: Hex): number | undefined {
    return this.#seqAt(KEY.seqOfId(this.head.number, id))
  }

  seqOfCommit(hash: Hex): number | undefined {
    return this.#seqAt(KEY.seqOfCommit(this.head.number, hash))
  }

  listing(type: string, key: Hex): Listing | undefined {
    const stored = this.#source.get(KEY.listing(this.head.number, type, key))
    return stored && LISTING.decode(stored)
  }

  record(seq: number): EventRecord {
    return EVENT_RECORD.decode(this.#need(KEY.event(this.head.number, seq)))
  }

  /** Content whose time has come is withheld, even if the eraser has not yet reached it. */
  event(seq: number, record = this.record(seq)): Event {
    const { id, hash, from, type, exp, tags, timestamp, sequencer, sig, seq_sig, isErased, eraseAt } = record
    const body =
      isErased || (eraseAt > 0 && eraseAt <= this.#source.erasedByMs())
        ? { content_hash: record.contentHash }
        : { content: textOf(this.#need(KEY.content(this.head.number, seq))) }
    const enclave = this.head.id
    return { id, hash, enclave, from, type, ...body, exp, tags, timestamp, sequencer, seq, sig, seq_sig }
  }

  /** The state now, or after a closed bundle. */
  state(bundle?: number): Tree {
    return this.#source.tree(bundle === undefined ? this.head.tree : this.bundle(bundle).tree)
  }

  rolesOf(identity: Hex): bigint {
    return rolesIn(this.state(), identity)
  }

  isOwner(identity: Hex): boolean {
    return (this.rolesOf(identity) & OWNER) !== 0n
  }

  bundle(index: number): Bundle {
    return BUNDLE.decode(this.#need(KEY.bundle(this.head.number, index)))
  }

  eventsTree(firstSeq: number, endSeq: number): ReturnType<typeof eventsTree> {
    const idAt = (seq: number): Bytes => this.#need(KEY.event(this.head.number, seq)).subarray(0, 32)
    return eventsTree(Array.from({ length: endSeq - firstSeq }, (_, i) => idAt(firstSeq + i)))
  }

  /** The root with any open bundle as its last leaf: a Migrate's `ct_root` (E13). */
  rootSoFar(): Hex {
    const { bundles, openSeq, nextSeq } = this.head
    if (openSeq === nextSeq) return toHex(this.bundleTree.root(bundles))
    const open = bundleLeaf(this.eventsTree(openSeq, nextSeq).root, rootHash(this.state()))
    return toHex(this.bundleTree.rootWith(bundles, open))
  }

  inclusion(li: number, ts: number): InclusionProof {
    const { eventsRoot, tree } = this.bundle(li)
    const p = this.bundleTree.inclusionPath(li, ts).map(toHex)
    return { ts, li, p, events_root: toHex(eventsRoot), state_hash: toHex(rootHash(this.#source.tree(tree))) }
  }

  /** Between equal sizes it is the root alone (E4). */
  consistency(from: number, to: number): Hex[] {
    return (from === to ? [this.bundleTree.root(to)] : this.bundleTree.consistencyPath(from, to)).map(toHex)
  }
}
