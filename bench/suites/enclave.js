import { createHash, randomBytes, randomInt } from 'node:crypto'
import { once } from 'node:events'
import { setImmediate } from 'node:timers/promises'
import WebSocket from 'ws'
import { compare, fromHex } from '../../dist/core/bytes.js'
import { curve } from '../../dist/core/crypto/secp256k1.js'
import { hashLeaves } from '../../dist/core/sparse-tree/plan.js'
import { connectEnclaves, createIdentity } from '../../dist/exports/enclave.js'
import { manifestFor } from '../../dist/logs/enclave/client/enclave-node.js'
import { bundleProof, inclusionProof, query } from '../../dist/logs/enclave/host/reads.js'
import { signCommit } from '../../dist/logs/enclave/rules/commit.js'
import { ENCLAVE_TREE, encodeRoles } from '../../dist/logs/enclave/rules/state-tree.js'
import { EnclaveStore } from '../../dist/logs/enclave/store/enclave-store.js'
import { replay } from '../../dist/logs/enclave/store/replay.js'
import { Database } from '../../dist/store/database.js'
import { TreeStore } from '../../dist/store/tree-store.js'
import { releasedMain } from '../../scripts/released.js'
import { alternate, isQuick, ratioRow, scratchDir, timeMs } from '../measure.js'
import { MAIN, runNode } from '../processes.js'

const COMMITS = isQuick ? 3000 : 4000
const UPDATES = 256
const TOPICS = 500

const owner = createIdentity()
const hex = (length) => randomBytes(length).toString('hex')

const signed = (count, enclave) =>
  Array.from({ length: count }, () =>
    signCommit(owner, { enclave, type: 'message', content: hex(50), exp: Date.now() + 600_000 }),
  )

/** A node of that build, and a socket to it. `rate` is in commits a second, until the last receipt. */
async function sequencer(main) {
  const node = await runNode(scratchDir(), ['--enclave-api', '0'], { main })
  const { id } = await (await connectEnclaves(node.enclaveApi)).create(owner, { schema: 'group' })
  const socket = new WebSocket(node.enclaveApi)
  await once(socket, 'open')
  async function rate() {
    const messages = signed(COMMITS, id).map((commit) => JSON.stringify(commit))
    const ms = await timeMs(
      () =>
        new Promise((resolve, reject) => {
          let receipts = 0
          socket.removeAllListeners('message').on('message', (data) => {
            if (!data.includes('"Receipt"')) reject(new Error(String(data)))
            if (++receipts === COMMITS) resolve()
          })
          for (const message of messages) socket.send(message)
        }),
    )
    return (1000 * COMMITS) / ms
  }
  function stop() {
    socket.terminate()
    return node.stop()
  }
  return { rate, stop }
}

async function commits() {
  const nodes = [await sequencer(MAIN), await sequencer(releasedMain())]
  const sample = signed(COMMITS / 4, hex(32)).map(({ sig, hash, from }) =>
    [sig, hash, from].map((h) => fromHex(h)),
  )
  async function bare() {
    const ms = await timeMs(() => {
      for (const [signature, hash, key] of sample)
        if (curve.current.verify(signature, hash, key)) curve.current.sign(hash, owner.secret)
    })
    return (1000 * sample.length) / ms
  }
  const contenders = [...nodes.map(({ rate }) => rate), bare]
  const [ours, released, baseline] = await alternate(isQuick ? 3 : 9, contenders, isQuick ? 1 : 2)
  for (const { stop } of nodes) await stop()
  const against = (name, other, atLeast) => ratioRow(name, 'a second', ['joindag', ours], other, { atLeast })
  return [
    against('Durable commits over WebSocket, against the release', ['the release', released], 1.5),
    against('The same, against their signatures on one thread', ['bare', baseline], 0.7),
  ]
}

/** The baseline only hashes. Ours also finds the siblings among 10,000 keys, and stores the new nodes. */
async function stateUpdates() {
  const db = await Database.open(scratchDir(), { kind: 'bench', version: 2 })
  const trees = new TreeStore(db, ENCLAVE_TREE)
  let [root, nextRef] = [null, 0]
  const entries = (count) =>
    Array.from({ length: count }, () => ({
      key: new Uint8Array(randomBytes(21)).fill(0, 0, 1),
      value: encodeRoles(1n << 32n),
    })).sort((a, b) => compare(a.key, b.key))
  const apply = (changes) =>
    db.write(async (batch) => {
      const edit = trees.edit(batch, nextRef)
      root = (await edit.set(root, hashLeaves(ENCLAVE_TREE, changes))).root
      nextRef = edit.nextRef
    })
  await apply(entries(10_000))
  function oneByOne(changes) {
    const node = Buffer.concat([ENCLAVE_TREE.prefix, randomBytes(32), ENCLAVE_TREE.infix, randomBytes(32)])
    for (let i = 0; i < 168 * changes.length; i++) createHash('sha256').update(node).digest().copy(node, 5)
  }
  const [theirs, ours] = await alternate(
    15,
    [oneByOne, apply].map((update) => async () => {
      const batches = Array.from({ length: 8 }, () => entries(UPDATES))
      const ms = await timeMs(async () => {
        // The loop turns after each, so that a contender's garbage is collected in its own time.
        for (const changes of batches) await Promise.all([update(changes), setImmediate()])
      })
      return (1000 * ms) / (8 * UPDATES)
    }),
  )
  await db.close()
  return ratioRow("Update an enclave's state", 'µs', ['createHash', theirs], ['joindag', ours], {
    atLeast: 3,
  })
}

/** The store's own replay does not check signatures, so these events need none. */
async function grown(count) {
  const store = await EnclaveStore.open(scratchDir(), owner)
  const manifest = manifestFor(owner, { schema: 'group' })
  const stamp = { timestamp: Date.now(), sequencer: owner.publicKey, seq_sig: hex(64) }
  const eventAt = (seq) => ({
    ...manifest,
    ...stamp,
    id: hex(32),
    seq,
    ...(seq > 0 && {
      hash: hex(32),
      type: 'message',
      content: hex(50),
      tags: [['topic', `t${seq % TOPICS}`]],
    }),
  })
  for (let seq = 0; seq < count; seq += 2000)
    await replay(
      store,
      manifest.enclave,
      Array.from({ length: 2000 }, (_, i) => eventAt(seq + i)),
    )
  const reader = (content) => ({ enclave: manifest.enclave, identity: owner.publicKey, content })
  const log = store.log(manifest.enclave)
  return {
    store,
    async query() {
      const filter = {
        tags: { topic: `t${randomInt(TOPICS)}` },
        seq: { start_at: randomInt(count - 50_000) },
      }
      const { events } = await query(store, reader({ filter: { ...filter, type: 'message', limit: 50 } }))
      if (events.length !== 50) throw new Error('the query came up short')
    },
    prove() {
      const place = bundleProof(store, reader({ event_id: log.record(randomInt(count - 256)).id }))
      inclusionProof(store, reader(place))
    },
  }
}

async function growth() {
  const sizes = [await grown(1_000_000), await grown(100_000)]
  const rows = []
  for (const [name, work] of [
    ['An enclave query', 'query'],
    ["An event's proof", 'prove'],
  ]) {
    const [large, small] = await alternate(
      15,
      sizes.map((size) => async () => {
        const ms = await timeMs(async () => {
          for (let i = 0; i < 50; i++) await size[work]()
        })
        return ms / 50
      }),
    )
    const title = `${name} at 1,000,000 events against 100,000`
    rows.push(ratioRow(title, 'ms', ['1,000,000', large], ['100,000', small], { atMost: 2 }))
  }
  for (const { store } of sizes) await store.close()
  return rows
}

export async function run() {
  const rows = await commits()
  return isQuick ? rows.slice(0, 1) : [...rows, await stateUpdates(), ...(await growth())]
}
