import { randomBytes, randomInt } from 'node:crypto'
import { createMerkleProof, createMPT } from '@ethereumjs/mpt'
import { ValueEncoding } from '@ethereumjs/util'
import { Level } from 'level'
import { compare } from '../../dist/core/bytes.js'
import { hashLeaves } from '../../dist/core/sparse-tree/plan.js'
import { prove } from '../../dist/core/sparse-tree/read.js'
import { encodeMultiproof } from '../../dist/protocol/multiproof.js'
import { STATE_TREE } from '../../dist/protocol/state-tree.js'
import { Database } from '../../dist/store/database.js'
import { TreeStore } from '../../dist/store/tree-store.js'
import { alternate, collectGarbage, isQuick, ratioRow, scratchDir, timeMs } from '../measure.js'

const KEYS = 100_000
const WRITES = 512
/** In each sample, so that a contender collects much of its garbage in its own time. */
const BATCHES = 6
const PROOFS = 2000

const newKey = () => new Uint8Array(randomBytes(32)).fill(1, 0, 1)
const entryFor = (key) => ({ key, value: new Uint8Array(randomBytes(32)) })

/** This includes hashing each leaf's path, which a node has already done while verifying. */
async function openOurs() {
  const db = await Database.open(scratchDir(), { kind: 'bench', version: 2 })
  const nodes = new TreeStore(db, STATE_TREE)
  let root = null
  let nextRef = 0
  return {
    apply: (entries) =>
      db.write(async (batch) => {
        const edit = nodes.edit(batch, nextRef)
        root = (
          await edit.set(
            root,
            hashLeaves(
              STATE_TREE,
              entries.toSorted((a, b) => compare(a.key, b.key)),
            ),
          )
        ).root
        nextRef = edit.nextRef
      }),
    prove: (key) => encodeMultiproof(prove(nodes.at(root), [key])),
    close: () => db.close(),
  }
}

/** Its fastest documented form: bytes for values, a node cache, and a checkpoint so that each batch is one write. */
async function openMpt() {
  const level = new Level(scratchDir(), { keyEncoding: 'utf8', valueEncoding: 'view' })
  await level.open()
  const db = {
    get: async (key) => level.getSync(key),
    put: (key, value) => level.put(key, value),
    del: (key) => level.del(key),
    batch: (operations) => level.batch(operations, { sync: true }),
  }
  const trie = await createMPT({ db, valueEncoding: ValueEncoding.Bytes, cacheSize: 200_000 })
  return {
    async apply(entries) {
      trie.checkpoint()
      await trie.batch(entries.map((entry) => ({ type: 'put', ...entry })))
      await trie.commit()
    },
    prove: (key) => createMerkleProof(trie, key),
    close: () => level.close(),
  }
}

export async function run() {
  const stores = [await openMpt(), await openOurs()]
  const keys = Array.from({ length: KEYS }, newKey)
  for (let i = 0; i < KEYS; i += WRITES) {
    const entries = keys.slice(i, i + WRITES).map(entryFor)
    for (const store of stores) await store.apply(entries)
  }

  // Half of the writes change stored keys, and half add new ones.
  const batch = (first) =>
    Array.from({ length: WRITES }, (_, i) => entryFor(i % 2 ? newKey() : keys[first + i]))
  const applying = await alternate(
    isQuick ? 3 : 9,
    stores.map((store) => async () => {
      const batches = Array.from({ length: BATCHES }, () => batch(randomInt(KEYS - WRITES)))
      collectGarbage()
      const ms = await timeMs(async () => {
        for (const entries of batches) await store.apply(entries)
      })
      return ms / BATCHES
    }),
  )
  const proving = (pick) =>
    alternate(
      isQuick ? 1 : 9,
      stores.map((store) => async () => {
        const asked = Array.from({ length: PROOFS }, pick)
        const ms = await timeMs(async () => {
          for (const key of asked) await store.prove(key)
        })
        return (1000 * ms) / PROOFS
      }),
    )
  const against = (name, unit, [mpt, ours], atLeast) =>
    ratioRow(name, unit, ['mpt', mpt], ['joindag', ours], { atLeast })
  const rows = [
    against('Apply 512 writes to 100,000 keys, durably', 'ms', applying, 8),
    against('Serve a one-key proof', 'µs', await proving(() => keys[randomInt(KEYS)]), 2),
    against('Serve a proof of absence', 'µs', await proving(newKey), 2),
  ]
  for (const store of stores) await store.close()
  return rows
}
