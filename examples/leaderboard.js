// A leaderboard on a TOP key.   node examples/leaderboard.js [PLAYER SCORE]
import { connect, createSigner } from 'joindag'

const client = connect(process.env.JOINDAG_API)
const board = { tag: 'top', scope: 'arcade', metric: 'pinball' }
const [player, score] = process.argv.slice(2)

if (player) {
  const { inclusion } = await client.put({ ...board, item: player, score }, { signer: createSigner() })
  if (inclusion.outcomes[0].rank === null) console.log('The board is full of entries with more work.')
}

// The network keeps the 32 entries with most work behind them. Ranking those by score is up to the reader.
const { records, epoch } = await client.get(board)
console.log(`As of epoch ${epoch}:`)
for (const [i, { item, score }] of records.sort((a, b) => Number(b.score - a.score)).entries()) {
  console.log(`${i + 1}. ${JSON.stringify(new TextDecoder().decode(item))} ${score}`)
}
