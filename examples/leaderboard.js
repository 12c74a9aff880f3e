// A leaderboard on a TOP key.   node examples/leaderboard.js [PLAYER SCORE]
import { connect, createSigner } from 'joindag'

const client = connect(process.env.JOINDAG_API)
const board = { tag: 'top', scope: 'arcade', metric: 'pinball' }
const [player, score] = process.argv.slice(2)

if (player) await client.put({ ...board, item: player, score }, { signer: createSigner() })

// The key's value keeps the 32 entries with most work, whatever their scores. Its history has every one.
// Anyone can write any score here: a real game would read only its referee's, by giving `writer`.
const best = new Map()
for await (const entry of client.history(board)) {
  const name = JSON.stringify(new TextDecoder().decode(entry.item))
  if (!best.has(name) || entry.score > best.get(name)) best.set(name, entry.score)
}
const topTen = [...best].sort(([, a], [, b]) => Number(b - a)).slice(0, 10)
for (const [i, [name, points]] of topTen.entries()) console.log(`${i + 1}. ${name} ${points}`)
