// Real deltas and checkpoints, made in memory.
import { encodeOp } from '../../src/client/ops.ts'
import { utf8 } from '../../src/core/bytes.ts'
import { hashing, signatures } from '../../src/core/crypto/select.ts'
import { sha256 } from '../../src/core/hash.ts'
import { attempt, Refusal } from '../../src/core/refusal.ts'
import { updateTree } from '../../src/core/sparse-tree/update.ts'
import { draftCheckpoint, sealCheckpoint } from '../../src/protocol/build.ts'
import { openAfter } from '../../src/protocol/epoch.ts'
import { nonceOf, puzzleOf, signDelta, unminedDelta } from '../../src/protocol/mining.ts'
import { STATE_TREE } from '../../src/protocol/state-tree.ts'
import { USER_TAGS } from '../../src/protocol/tags/table.ts'
import { bidOf, requiredBits } from '../../src/protocol/ticket.ts'

export const signerOf = (name) => signatures.current.signer(sha256(utf8(name)))
export const alice = signerOf('alice')

export const op = (tag, inputs, signer = alice) => encodeOp({ tag, ord: 0, ...inputs }, signer.publicKey)

export const logOp = (item, topic = 'chat') => op('log', { scope: 'test', topic, item })

/** One write of each user tag, as a client takes them. */
export const everyWrite = (name) =>
  USER_TAGS.map((tag) => {
    const numbers = { ord: 1, score: -5, mode: 1, until: 7 }
    const fields = Object.keys({ ...tag.address, ...tag.body })
    return { ...Object.fromEntries(fields.map((field) => [field, numbers[field] ?? name])), tag: tag.name }
  })

export const everyOp = (name, signer = alice) =>
  everyWrite(name).map((write) => encodeOp(write, signer.publicKey))

/** A delta whose z is exactly the required bits plus `surplus`. The same arguments give the same bytes. */
export function mineDelta(open, ops, { surplus = 1, signer = alice, parents = [] } = {}) {
  const unmined = unminedDelta(open, ops, parents, signer.publicKey)
  const bits = requiredBits(unmined, open) + surplus
  const puzzle = puzzleOf(unmined, open, bits, new Uint8Array(8))
  for (let counter = -1; ; ) {
    counter = hashing.current.search(puzzle, counter + 1, 2 ** 31)
    const delta = signDelta(unmined, nonceOf(puzzle, counter), signer)
    if (bidOf(delta, open).z === bits) return delta
  }
}

export function withBrokenSignature(bytes, variant = 0) {
  const copy = Uint8Array.from(bytes)
  copy[copy.length - 40 - (variant >> 3)] ^= 1 << (variant & 7)
  return copy
}

/** The refusal's code, or 'none'. */
export function codeOf(work) {
  const result = attempt(work)
  return result instanceof Refusal ? result.code : 'none'
}

export function emptyTree(scheme = STATE_TREE) {
  const stored = []
  return { scheme, root: null, stored, nodes: { branch: (ref) => stored[ref], value: (ref) => stored[ref] } }
}

export function withLeaves(tree, leaves) {
  const { root, created } = updateTree(tree, leaves, tree.stored.length)
  for (const node of created) tree.stored.push(node)
  return { ...tree, root }
}

export class TestChain {
  epochs = []
  tree = emptyTree()
  /** The tree after each epoch. */
  trees = []

  /** After 12 empty epochs every threshold is 0, and mining is instant. */
  static quiet(count = 12) {
    return new TestChain().skip(count)
  }

  get head() {
    return this.epochs.at(-1) ?? null
  }

  get open() {
    return openAfter(this.head)
  }

  mine(ops, options = {}) {
    return mineDelta(this.open, ops, options)
  }

  /** The next checkpoint, which is not applied. */
  build(deltas = [], signer = signerOf('builder')) {
    const { open } = this
    const bids = deltas.map((delta) => bidOf(delta, open))
    return sealCheckpoint(open, draftCheckpoint(open, bids, this.tree), signer)
  }

  apply(proved) {
    this.tree = withLeaves(this.tree, proved.changes)
    this.epochs.push(proved)
    this.trees.push(this.tree)
    return proved
  }

  add(deltas = [], signer = undefined) {
    return this.apply(this.build(deltas, signer))
  }

  /** Adds an epoch with one LOG write. */
  write(item, surplus = 1) {
    return this.add([this.mine([logOp(item)], { surplus })])
  }

  /** Adds epochs of about 45 kB each. */
  fill(count) {
    for (let i = 0; i < count; i++) {
      const opsOf = (delta) =>
        Array.from({ length: 8 }, (_, n) => logOp('x'.repeat(64), `${this.open.epoch}.${delta}.${n}`))
      this.add(Array.from({ length: 24 }, (_, delta) => this.mine(opsOf(delta))))
    }
    return this
  }

  skip(count) {
    for (let i = 0; i < count; i++) this.add()
    return this
  }

  /** A copy of the epochs before `end`. */
  fork(end = this.epochs.length) {
    const trees = this.trees.slice(0, end)
    return Object.assign(new TestChain(), {
      epochs: this.epochs.slice(0, end),
      trees,
      tree: trees.at(-1) ?? this.tree,
    })
  }
}
