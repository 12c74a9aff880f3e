// A leaderboard on a TOP key.   node examples/leaderboard.js [PLAYER SCORE]
import { connect, createSigner } from 'joindag'

const client = connect(process.env.JOINDAG_API)
const board = { tag: 'top', scope: 'arcade', metric: 'pinball' }
const [player, score] = process.argv.slice(2)
// A stranger's text must not drive the terminal, and JSON leaves some control characters as they are.
const quoted = (bytes) =>
  JSON.stringify(new TextDecoder().decode(bytes)).replace(/[\p{Cc}\p{Bidi_Control}]/gu, '?')

if (player) await client.put({ ...board, item: player, score }, { signer: createSigner() })

// The key's value keeps the 32 entries with most work, whatever their scores. Its history has every one.
// Anyone can write any score here: a real game would read only its referee's, by giving `writer`.
const best = new Map()
const onPruned = (epoch) => console.log(`(This node keeps no scores from before epoch ${epoch}.)`)
for await (const entry of client.history(board, { onPruned })) {
  const name = quoted(entry.item)
  if (!best.has(name) || entry.score > best.get(name)) best.set(name, entry.score)
}
const topTen = [...best].sort(([, a], [, b]) => Number(b - a)).slice(0, 10)
for (const [i, [name, points]] of topTen.entries()) console.log(`${i + 1}. ${name} ${points}`)
