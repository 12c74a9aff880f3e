import { randomBytes, randomInt } from 'node:crypto'
import { join } from 'node:path'
import { LogTree, RFC_6962 } from '../../dist/core/log-tree.js'
import { connectAttestations } from '../../dist/exports/attest.js'
import { ensureSecret } from '../../dist/files/secret-file.js'
import { auditTiles } from '../../dist/logs/attest/client/audit.js'
import { allRows } from '../../dist/logs/attest/client/rekor.js'
import { AttestationLog } from '../../dist/logs/attest/host/log.js'
import { followLog, ownPolicy } from '../../dist/logs/c2sp/client/follow.js'
import { patrol } from '../../dist/store/level/inspect.js'
import { alternate, ratioRow, scratchDir, timeMs } from '../measure.js'
import { atRest, runNode } from '../processes.js'

const statement = () => ({
  agent_id: `agent-${randomInt(10_000)}`,
  card_kind: 'alignment',
  content_hash: randomBytes(32).toString('hex'),
  version: 1,
  composed_at: new Date().toISOString(),
})

async function grown(count) {
  const dataDir = scratchDir()
  const seed = await ensureSecret(join(dataDir, 'attest.key'))
  const open = () => AttestationLog.open(join(dataDir, 'attestations'), seed)
  let log = await open()
  const leaves = []
  while (leaves.length < count) {
    for (const row of await Promise.all(Array.from({ length: 4000 }, () => log.append(statement()))))
      leaves.push(Buffer.from(row.merkle_leaf_hash, 'hex'))
  }
  return {
    dataDir,
    append: () => log.append(statement()),
    prove: () => log.prove(log.stored(1 + randomInt(count)).entry),
    // The leaves are in memory already, which flatters it.
    rebuild: () => LogTree.of(RFC_6962, leaves).inclusionPath(randomInt(count), count),
    /** As a node starts. Its patrol leaves the files in the system's cache, but none is open or mapped. */
    async restart() {
      await log.close()
      log = await open()
      await patrol(log.db.path)
      await log.warm(new AbortController().signal)
    },
    close: () => log.close(),
  }
}

async function compare(sizes, name, work, { rounds = 15, repeats, goal = { atMost: 2 } }) {
  const [large, small] = await alternate(
    rounds,
    sizes.map((size) => async () => {
      const ms = await timeMs(async () => {
        for (let i = 0; i < repeats; i++) await size[work]()
      })
      return ms / repeats
    }),
  )
  return ratioRow(
    `${name}, at 1,000,000 rows against 100,000`,
    'ms',
    ['1,000,000', large],
    ['100,000', small],
    goal,
  )
}

/** What `attest export` and `attest monitor` do, against a node in another process. */
async function audits({ dataDir }) {
  const node = await runNode(dataDir, ['--attest', '--anchoring-ms', 'never'])
  await atRest(node)
  const log = connectAttestations(node.url)
  let left = 0
  const tilesMs = await timeMs(async () => {
    const { tiles } = await followLog(log.files(), await ownPolicy(log.files()))
    for await (const rows of auditTiles(tiles)) left += rows.length
  })
  const entriesMs = await timeMs(async () => {
    for await (const _ of allRows(log)) left--
  })
  if (left !== 0) throw new Error('the two audits saw different rows')
  await node.stop()
  return ratioRow(
    'Audit 1,000,000 rows from tiles',
    's',
    ['by /entries', [entriesMs / 1000]],
    ['tiles', [tilesMs / 1000]],
    { atLeast: 10 },
  )
}

export async function run() {
  const sizes = [await grown(1_000_000), await grown(100_000)]
  const rows = [
    await compare(sizes, 'A durable attestation', 'append', { repeats: 50 }),
    // Most reads are the first to touch their page of a file.
    await compare(sizes, "An attestation's proof, cold, straight after growing", 'prove', { repeats: 500 }),
  ]
  for (const size of sizes) await size.restart()
  rows.push(
    await compare(sizes, "An attestation's proof, cold, after a restart", 'prove', { repeats: 500 }),
    await compare(sizes, "An attestation's proof, warm", 'prove', { repeats: 20_000 }),
    await compare(sizes, 'The same proof, rebuilt on demand as specified', 'rebuild', {
      rounds: 3,
      repeats: 1,
      goal: {},
    }),
  )
  for (const size of sizes) await size.close()
  return [...rows, await audits(sizes[0])]
}
