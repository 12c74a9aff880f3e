// Full epochs of real deltas: 32 DATA, 16 RANK and 16 GOV.
import { createSigner } from '../dist/client/client.js'
import { encodeOp } from '../dist/client/ops.js'
import { hashing } from '../dist/core/crypto/select.js'
import { openAfter } from '../dist/protocol/epoch.js'
import { nonceOf, puzzleOf, signDelta, unminedDelta } from '../dist/protocol/mining.js'
import { requiredBits } from '../dist/protocol/ticket.js'

export const signer = createSigner(new Uint8Array(32).fill(1))

export function mineDelta(open, ops, surplus = 1) {
  const unmined = unminedDelta(
    open,
    ops.map((op) => encodeOp(op, signer.publicKey)),
    [],
    signer.publicKey,
  )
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

  /** 64 deltas. Their OBJ ops make new keys, or with `rewrite` change ones spread over all that exist. `also` takes the place of one. */
  deltas(open, { opsPerDelta = 8, rewrite = false, also = undefined } = {}) {
    let rewritten = open.epoch * 512
    const object = () => ({
      tag: 'obj',
      objId: `o${rewrite ? (rewritten++ * 7919) % this.objects : this.objects++}`,
      blobHash: fallingHash(open.epoch),
    })
    return Array.from({ length: 64 }, (_, i) => {
      const name = `${open.epoch}.${i}`
      const first =
        i < 32
          ? (i === 0 && also) || object()
          : i < 48
            ? { tag: 'top', scope: 's', metric: name, score: i, item: name }
            : { tag: 'keep', objId: name }
      return mineDelta(open, [first, ...Array.from({ length: opsPerDelta - 1 }, object)])
    })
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
