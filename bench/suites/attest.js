import { randomBytes, randomInt } from 'node:crypto'
import { LogTree, RFC_6962 } from '../../dist/core/log-tree.js'
import { AttestationLog } from '../../dist/logs/attest/host/log.js'
import { alternate, ratioRow, scratchDir, timeMs } from '../measure.js'

const statement = () => ({
  agent_id: `agent-${randomInt(10_000)}`,
  card_kind: 'alignment',
  content_hash: randomBytes(32).toString('hex'),
  version: 1,
  composed_at: new Date().toISOString(),
})

async function grown(count) {
  const log = await AttestationLog.open(scratchDir(), randomBytes(32))
  const leaves = []
  while (leaves.length < count) {
    for (const row of await Promise.all(Array.from({ length: 4000 }, () => log.append(statement()))))
      leaves.push(Buffer.from(row.merkle_leaf_hash, 'hex'))
  }
  return {
    log,
    append: () => log.append(statement()),
    prove: () => log.prove(log.stored(1 + randomInt(count)).entry),
    // The leaves are in memory already, which flatters it.
    rebuild: () => LogTree.of(RFC_6962, leaves).inclusionPath(randomInt(count), count),
  }
}

export async function run() {
  const sizes = [await grown(1_000_000), await grown(100_000)]
  const rows = []
  for (const [name, work, rounds, repeats, goal] of [
    ['A durable attestation', 'append', 15, 50, { atMost: 2 }],
    // Straight after growing, most reads are the first to touch their page of a file.
    ["An attestation's proof, cold", 'prove', 15, 500, { atMost: 2 }],
    ["An attestation's proof, warm", 'prove', 15, 20_000, { atMost: 2 }],
    ['The same proof, rebuilt on demand as specified', 'rebuild', 3, 1, {}],
  ]) {
    const [large, small] = await alternate(
      rounds,
      sizes.map((size) => async () => {
        const ms = await timeMs(async () => {
          for (let i = 0; i < repeats; i++) await size[work]()
        })
        return ms / repeats
      }),
    )
    rows.push(
      ratioRow(
        `${name}, at 1,000,000 rows against 100,000`,
        'ms',
        ['1,000,000', large],
        ['100,000', small],
        goal,
      ),
    )
  }
  for (const { log } of sizes) await log.close()
  return rows
}
