// A message board on a LOG key, through a light client that trusts no node. Ctrl-C stops it.
//   node examples/message-board.js NETWORK_FILE [MESSAGE]      (it asks the file's bootstrap peers)
import { createSigner } from 'joindag'
import { LightClient } from 'joindag/light'

const [network, message] = process.argv.slice(2)
if (!network) {
  console.error('Give a network file, such as .devnet/network.yaml, and then any message to post.')
  process.exit(2)
}

const client = await LightClient.open({ network })
const board = { tag: 'log', scope: 'demo', topic: 'chat' }
const stop = new AbortController()
const { signal } = stop
process.once('SIGINT', () => stop.abort())
// A stranger's text must not drive the terminal, and JSON leaves some control characters as they are.
const quoted = (bytes) =>
  JSON.stringify(new TextDecoder().decode(bytes)).replace(/[\p{Cc}\p{Bidi_Control}]/gu, '?')
const line = ({ epoch, item }) => `[epoch ${epoch}] ${quoted(item)}`

try {
  if (message) await client.put({ ...board, item: message }, { signer: createSigner(), signal })

  // The key's value holds only 64 of its messages, and not the newest. Its history has them all.
  const onPruned = (epoch) => console.log(`(These peers keep no messages from before epoch ${epoch}.)`)
  for await (const change of client.follow(board, { last: 20, onPruned, signal })) {
    if (change.type === 'entry') console.log(line(change.entry))
    else for (const entry of change.entries) console.log(`undone: ${line(entry)}`)
  }
} catch (error) {
  if (!signal.aborted) throw error
} finally {
  await client.close()
}
