// The answers to a reader: events and proofs.
import * as z from 'zod'
import { toHex } from '../../../core/bytes.ts'
import { rootHash } from '../../../core/sparse-tree/nodes.ts'
import { Hex32, Uint } from '../../../runtime/shapes.ts'
import { isErasable } from '../rules/decide.ts'
import { EncError, parseAs, unauthorized } from '../rules/errors.ts'
import type { Entry } from '../rules/event.ts'
import { ANSWER_LENGTH, type ParsedFilter, readFilter } from '../rules/filter.ts'
import { NAMESPACES, proveState, stateKey } from '../rules/state-tree.ts'
import { Access } from '../store/access.ts'
import type { EnclaveLog } from '../store/enclave-log.ts'
import type { EnclaveStore } from '../store/enclave-store.ts'
import { search } from '../store/search.ts'
import { asked, type Reader } from './sessions.ts'

export const accessOf = (store: EnclaveStore, reader: Reader): Access => new Access(store, reader).demand()

export const filterOf = ({ content }: Reader): ParsedFilter => readFilter(content.filter)

/** `more` is there only if size, and not `limit`, cut the answer short. */
export async function query(store: EnclaveStore, reader: Reader): Promise<{ events: Entry[]; more?: true }> {
  const filter = filterOf(reader)
  const seqs = await search(store.db, accessOf(store, reader), filter, filter.limit)
  const access = accessOf(store, reader)
  const events: Entry[] = []
  let length = 0
  for (const seq of seqs) {
    if (length > ANSWER_LENGTH) return { events, more: true }
    const entry = access.entry(seq, filter.include_deleted)
    if (!entry) continue
    events.push(entry)
    length += JSON.stringify(entry).length
  }
  return { events }
}

function sizeOf({ head }: EnclaveLog, wanted = head.bundles): number {
  if (wanted >= 1 && wanted <= head.bundles) return wanted
  const held = head.bundles > 0 ? `"tree_size" must be from 1 to ${head.bundles}` : 'no bundle is closed yet'
  throw new EncError('TREE_SIZE_NOT_FOUND', held)
}

const INCLUSION = z.object({ leaf_index: Uint, tree_size: Uint.optional() })

export function inclusionProof(store: EnclaveStore, reader: Reader): object {
  const { leaf_index, tree_size } = asked(reader, INCLUSION)
  const { log } = accessOf(store, reader)
  const size = tree_size === undefined ? log.head.bundles : sizeOf(log, tree_size)
  if (leaf_index >= size)
    throw new EncError('LEAF_NOT_FOUND', `"leaf_index" must be below the tree's size, ${size}`)
  return log.inclusion(leaf_index, size)
}

const BUNDLE = z.object({ event_id: Hex32, seq: Uint.optional() })

/**
 * Besides its readers, an event's author may prove it, and anyone may prove one that is not content. An Owner
 * needs this to register.
 */
export function bundleProof(store: EnclaveStore, reader: Reader): object {
  const { event_id, seq: seenAt } = asked(reader, BUNDLE)
  const access = accessOf(store, reader)
  const { log } = access
  const seq = log.seqOfId(event_id)
  const record = seq === undefined ? undefined : log.record(seq)
  if (!record || !(access.mayRead(record) || record.from === reader.identity || !isErasable(record.type)))
    throw new EncError(
      'EVENT_NOT_FOUND',
      'this enclave has no such event that you may read',
      // Whoever knows both the id and the seq has seen the event, and may ask whether the log still has it.
      record && seq === seenAt ? { is_hidden: true } : {},
    )
  if (record.bundle === log.head.bundles)
    throw new EncError('EVENT_NOT_FOUND', "the event's bundle is still open; ask again once it has closed", {
      closes_at: log.head.closesAt,
    })
  const { firstSeq, endSeq, eventsRoot } = log.bundle(record.bundle)
  const ei = seq! - firstSeq
  const s = log.eventsTree(firstSeq, endSeq).siblings(ei)
  return { leaf_index: record.bundle, ei, s, events_root: toHex(eventsRoot) }
}

const STATE = z.object({
  key: Hex32,
  tree_size: Uint.optional(),
  mode: z.enum(['verified', 'current'], 'must be "verified" or "current"').optional(),
})
const NAMESPACE = z.enum(NAMESPACES, 'must be "rbac" or "event_status"')

export function stateProof(store: EnclaveStore, reader: Reader): object {
  const namespace = parseAs('INVALID_NAMESPACE', '"namespace"', NAMESPACE, reader.content.namespace)
  const { key, tree_size, mode } = asked(reader, STATE)
  const access = accessOf(store, reader)
  const { log } = access
  // Everyone has the role Self, so a reader with no other right may prove only its own roles and events.
  if (access.types.length === 0) {
    const seq = log.seqOfId(key)
    const isOwn =
      namespace === 'rbac' ? key === reader.identity : seq !== undefined && access.mayRead(log.record(seq))
    if (!isOwn) throw unauthorized('you may prove only your own roles and events')
  }
  if (mode === 'current' && tree_size !== undefined)
    throw new EncError('INVALID_QUERY', 'give "tree_size" or "mode": "current", and not both')
  const index = mode === 'current' ? undefined : sizeOf(log, tree_size) - 1
  const tree = log.state(index)
  return {
    ...proveState(tree, stateKey(namespace, key)),
    state_hash: toHex(rootHash(tree)),
    leaf_index: index ?? null,
  }
}
