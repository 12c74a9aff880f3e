import { type Bytes, equal, toHex } from '../core/bytes.ts'
import { damaged } from '../core/refusal.ts'
import type { Link } from '../core/sparse-tree/link.ts'
import { climbLink, rootHash, type Tree } from '../core/sparse-tree/nodes.ts'
import { bitAt, sharedBits } from '../core/sparse-tree/path.ts'
import { HashPlan, hashLeaves, type Planned } from '../core/sparse-tree/plan.ts'
import { holdsAnchor } from '../protocol/chain-view.ts'
import { openAfter } from '../protocol/epoch.ts'
import { checkVoteSignatures, readVote } from '../protocol/notaries/vote.ts'
import { STATE_TREE } from '../protocol/state-tree.ts'
import { verifyEpoch } from '../protocol/verify.ts'
import type { ChainStore } from './chain-store.ts'
import { keyIn } from './database.ts'
import { loadNotary, loadPast, loadWrites } from './local-records.ts'
import { NODE_TABLE, TreeStore } from './tree-store.ts'

export interface CheckReport {
  epoch: number | null
  root: Bytes
  keys: number
  /** Epochs whose checkpoints were verified again. */
  verifiedEpochs: number
}

const LINKS_PER_BATCH = 4096

/** Recomputes every hash of a tree from its values. Each stored hash is compared with what lies below it. */
export function checkTree(tree: Tree): { keys: number; nodes: number } {
  const { scheme, nodes } = tree
  const stack = tree.root ? [{ link: tree.root, top: 0 }] : []
  const counts = { keys: 0, nodes: 0 }
  while (stack.length > 0) {
    const plan = new HashPlan(scheme)
    const claims: { link: Link; stored: Bytes; computed: Planned }[] = []
    const leafLinks: Link[] = []
    while (stack.length > 0 && claims.length < LINKS_PER_BATCH) {
      const { link, top } = stack.pop()!
      counts.nodes++
      claims.push({ link, stored: link.top, computed: climbLink(tree, plan, link, top) })
      if (link.depth === scheme.depth) {
        leafLinks.push(link)
        continue
      }
      const { left, right } = nodes.branch(link.ref)
      for (const [side, child] of [left, right].entries()) {
        const isBelow =
          child.depth > link.depth && sharedBits(child.path, link.path, link.depth) === link.depth
        if (!isBelow || bitAt(child.path, link.depth) !== side)
          throw damaged(`tree node ${child.ref} is misplaced`)
        stack.push({ link: child, top: link.depth + 1 })
      }
      const computed = plan.climb(
        plan.known(left.top),
        plan.known(right.top),
        link.depth + 1,
        link.depth,
        left.path,
      )
      claims.push({ link, stored: link.base, computed })
    }
    plan.run()
    const wrong = claims.find(({ stored, computed }) => !equal(stored, plan.hash(computed)))
    const values = leafLinks.map((link) => ({ key: link.path, value: nodes.value(link.ref) }))
    const leaves = hashLeaves(scheme, values)
    const altered = leaves.find((leaf, i) => !equal(leaf.stem, leafLinks[i]!.base))
    if (altered) throw damaged(`the value of key ${toHex(altered.key)} does not match its hash`)
    if (wrong) throw damaged(`tree node ${wrong.link.ref} has the wrong hash`)
    counts.keys += leaves.length
  }
  return counts
}

function checkEpoch(store: ChainStore, epoch: number): void {
  const entry = store.entry(epoch)!
  const parent = store.entry(epoch - 1) ?? null
  const proved = verifyEpoch(openAfter(parent), store.epochBytes(epoch)!)
  const isRecorded =
    equal(proved.id, entry.id) &&
    equal(proved.transcript, entry.transcript) &&
    equal(proved.root, entry.root) &&
    proved.thresholds.join() === entry.thresholds.join() &&
    proved.work === entry.totalWork - (parent?.totalWork ?? 0n) &&
    proved.deltaIds.every((id) => store.findDelta(id)?.epoch === epoch)
  if (!isRecorded) throw damaged(`the record of epoch ${epoch} does not match its checkpoint`)
}

/** Each certificate must name the chain's own anchor. Those from `firstVerified` on have their signatures checked. */
function checkCertificates(store: ChainStore, firstVerified: number): void {
  for (const { epoch, note } of store.certificates.all()) {
    const vote = readVote(note)
    const anchor = vote.decision?.anchor
    if (anchor?.epoch !== epoch || (store.entry(epoch) && !holdsAnchor(store, anchor)))
      throw damaged(`the certificate of epoch ${epoch} does not match the chain`)
    if (epoch >= firstVerified) checkVoteSignatures(vote)
  }
  for (const note of [...store.certificates.handovers, ...loadNotary(store.db).notes])
    checkVoteSignatures(readVote(note))
}

/** Recomputes the head's root from every stored value, and verifies the last `epochs` checkpoints again. */
export async function checkStore(store: ChainStore, epochs: number): Promise<CheckReport> {
  const { head, oldest } = store
  // A new TreeStore has an empty cache, so the check reads what is really on the disk.
  const state = new TreeStore(store.db, STATE_TREE).at(head?.tree ?? null)
  const { keys, nodes } = checkTree(state)
  await loadWrites(store.db)
  loadPast(store.db)
  if (!head && (await store.db.keys({ gte: keyIn('b'), lte: keyIn('f'), limit: 1 })).length > 0)
    throw damaged("the chain's extent is missing")
  if (!head) return { epoch: null, root: rootHash(state), keys, verifiedEpochs: 0 }

  // Every stored node is in the head's tree, or was replaced by one of the later epochs held.
  let expectedNodes = nodes
  for (let epoch = oldest; epoch <= head.epoch; epoch++) {
    const entry = store.entry(epoch)!
    if (!equal(rootHash(store.stateAt(epoch)), entry.root))
      throw damaged(`epoch ${epoch}'s tree has another root`)
    const { stale, deltaIds } = store.undoRecord(epoch)
    if (epoch > oldest) expectedNodes += stale.length
    if (store.epochBytes(epoch)!.deltas.length !== deltaIds.length)
      throw damaged(`the deltas of epoch ${epoch} are missing`)
  }
  let storedNodes = 0
  for await (const _ of store.db.entries(NODE_TABLE)) storedNodes++
  if (storedNodes !== expectedNodes)
    throw damaged(`it has ${storedNodes} tree nodes where ${expectedNodes} are due`)

  const first = Math.max(oldest === 0 ? 0 : oldest + 1, head.epoch + 1 - epochs)
  for (let epoch = first; epoch <= head.epoch; epoch++) checkEpoch(store, epoch)
  checkCertificates(store, first)
  return { epoch: head.epoch, root: head.root, keys, verifiedEpochs: head.epoch + 1 - first }
}
