// Full epochs of real deltas: 32 DATA, 16 RANK and 16 GOV.
import { randomBytes } from 'node:crypto'
import { createSigner } from '../dist/client/client.js'
import { encodeOp } from '../dist/client/ops.js'
import { compare } from '../dist/core/bytes.js'
import { hashing } from '../dist/core/crypto/select.js'
import { hashLeaves } from '../dist/core/sparse-tree/plan.js'
import { openAfter } from '../dist/protocol/epoch.js'
import { nonceOf, puzzleOf, signDelta, unminedDelta } from '../dist/protocol/mining.js'
import { STATE_TREE } from '../dist/protocol/state-tree.js'
import { requiredBits } from '../dist/protocol/ticket.js'
import { keyIn } from '../dist/store/database.js'
import { SNAPSHOT } from '../dist/store/records.js'
import { scratchDir } from './measure.js'

export const signer = createSigner(new Uint8Array(32).fill(1))

const encoded = (ops) => ops.map((op) => encodeOp(op, signer.publicKey))

export const mineDelta = (open, ops, surplus) => mineEncoded(open, encoded(ops), surplus)

export function mineEncoded(open, ops, surplus = 1) {
  const unmined = unminedDelta(open, ops, [], signer.publicKey)
  const puzzle = puzzleOf(unmined, open, requiredBits(unmined, open) + surplus, new Uint8Array(8))
  return signDelta(unmined, nonceOf(puzzle, hashing.current.search(puzzle, 0, 2 ** 31)), signer)
}

/** The smallest hash wins, so one that falls with the epoch always changes the value. */
function fallingHash(epoch) {
  const hash = Buffer.alloc(32, 7)
  hash.writeUInt32BE(2 ** 32 - 1 - epoch)
  return hash
}

export class Workload {
  objects = 0

  deltas(open, options) {
    return this.ops(open.epoch, options).map((ops) => mineEncoded(open, ops))
  }

  /** The ops of 64 deltas. Their OBJ ops make new keys, or with `rewrite` change ones spread over all that exist. `also` takes the place of one. */
  ops(epoch, { opsPerDelta = 8, rewrite = false, also = undefined } = {}) {
    let rewritten = epoch * 512
    const object = () => ({
      tag: 'obj',
      objId: `o${rewrite ? (rewritten++ * 7919) % this.objects : this.objects++}`,
      blobHash: fallingHash(epoch),
    })
    return Array.from({ length: 64 }, (_, i) => {
      const name = `${epoch}.${i}`
      const first =
        i < 32
          ? (i === 0 && also) || object()
          : i < 48
            ? { tag: 'top', scope: 's', metric: name, score: i, item: name }
            : { tag: 'keep', objId: name }
      return encoded([first, ...Array.from({ length: opsPerDelta - 1 }, object)])
    })
  }
}

/** Of a filled ledger's keys, so many are a workload's objects, which it can rewrite. The rest are random. */
const REAL_OBJECTS = 200_000

/** OBJ entries in ascending batches. */
function* objectsInOrder(count, realCount) {
  const value = fallingHash(0)
  const buckets = Array.from({ length: 2 ** Math.max(0, Math.ceil(Math.log2(count / 4096))) }, () => [])
  const width = 2 ** 32 / buckets.length
  for (let i = 0; i < realCount; i++) {
    const key = Buffer.from(encodeOp({ tag: 'obj', objId: `o${i}`, blobHash: value }, signer.publicKey).key)
    buckets[Math.floor(key.readUInt32BE(1) / width)].push(key)
  }
  for (const [i, real] of buckets.entries()) {
    const random = randomBytes(32 * Math.round((count - realCount) / buckets.length))
    const keys = Array.from({ length: random.length / 32 }, (_, n) => random.subarray(32 * n, 32 * n + 32))
    for (const key of keys) key.fill(1, 0, 1).writeUInt32BE(i * width + (key.readUInt32BE(1) % width), 1)
    yield [...real, ...keys].sort(compare).map((key) => ({ key, value }))
  }
}

/** What a ledger needs of a build of the program. */
export async function partsOf(dist) {
  const modules = [
    'store/chain-store',
    'protocol/build',
    'protocol/delta',
    'protocol/ticket',
    'protocol/verify',
    'core/crypto/select',
  ]
  const parts = Object.assign(
    {},
    ...(await Promise.all(modules.map((name) => import(new URL(`${name}.js`, dist))))),
  )
  return { ...parts, signer: parts.signatures.current.signer(new Uint8Array(32).fill(1)) }
}

export const TODAY = await partsOf(new URL('../dist/', import.meta.url))

/** A store that grows by real epochs. */
export class Ledger {
  workload = new Workload()
  keys = 0

  /** It starts with 12 empty epochs, after which every threshold is 0. */
  static async create(dataDir, parts = TODAY) {
    const ledger = Object.assign(new Ledger(), { parts, store: await parts.ChainStore.open(dataDir) })
    for (let i = 0; i < 12; i++) await ledger.commit(await ledger.build([]))
    return ledger
  }

  /** A ledger that began as a snapshot of so many keys, which takes a tenth of the time that growing them does. */
  static async filled(dataDir, keys) {
    const empty = await Ledger.create(scratchDir())
    const base = await empty.build([])
    await empty.store.close()
    const ledger = Object.assign(new Ledger(), {
      parts: TODAY,
      store: await TODAY.ChainStore.open(dataDir),
      keys,
    })
    ledger.workload.objects = Math.min(keys, REAL_OBJECTS)
    const { store } = ledger
    for (const entries of objectsInOrder(keys, ledger.workload.objects))
      await store.addToSnapshot(base.root, hashLeaves(STATE_TREE, entries))
    // A real snapshot's root is known in advance. This one is given the root that it has reached.
    const key = keyIn('m', 'snapshot')
    const snapshot = store.db.read(SNAPSHOT, key)
    const root = snapshot.tree.top
    await store.db.write((batch) => batch.put(key, SNAPSHOT.encode({ ...snapshot, root })))
    await store.finishSnapshot({ ...base, root }, Date.now())
    return ledger
  }

  get open() {
    return openAfter(this.store.head)
  }

  /** As a node does it. */
  async build(deltas) {
    await this.store.warm(deltas.flatMap(({ ops }) => ops.map((op) => op.key)))
    const { open } = this
    const { bidOf, draftCheckpoint, sealCheckpoint, signer } = this.parts
    const bids = deltas.map((delta) => bidOf(delta, open))
    return sealCheckpoint(open, draftCheckpoint(open, bids, this.store.stateAt()), signer)
  }

  async commit(proved, retainEpochs = Infinity) {
    await this.store.commit([proved], Date.now())
    if (this.store.oldest <= proved.epoch - retainEpochs)
      await this.store.prune(proved.epoch + 1 - retainEpochs)
  }

  async addEmpty(count) {
    const { draftCheckpoint, sealCheckpoint, signer } = this.parts
    for (let left = count; left > 0; left -= 1000) {
      const run = []
      for (let { open } = this; run.length < Math.min(left, 1000); open = openAfter(run.at(-1)))
        run.push(sealCheckpoint(open, draftCheckpoint(open, [], this.store.stateAt()), signer))
      await this.store.commit(run, Date.now())
    }
  }

  async growTo(keys, { retainEpochs, opsPerDelta } = {}) {
    while (this.keys < keys) {
      const proved = await this.build(this.workload.deltas(this.open, { opsPerDelta }))
      await this.commit(proved, retainEpochs)
      this.keys += proved.changes.length
    }
    return this
  }
}
