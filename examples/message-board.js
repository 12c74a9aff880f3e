// A message board on a LOG key, through a light client that trusts no node. Ctrl-C stops it.
//   node examples/message-board.js NETWORK_FILE [MESSAGE]      (it asks the file's bootstrap peers)
import { createSigner, toHex } from 'joindag'
import { LightClient } from 'joindag/light'

const [network, message] = process.argv.slice(2)
const client = await LightClient.open({ network })
const board = { tag: 'log', scope: 'demo', topic: 'chat' }
const stop = new AbortController()
const { signal } = stop
process.once('SIGINT', () => stop.abort())

try {
  if (message) await client.put({ ...board, item: message }, { signer: createSigner(), signal })

  // `ord` is the writer's time, unless they chose another number.
  const shown = new Set()
  for await (const { records, epoch } of client.watch([board], { signal })) {
    for (const { item, src } of records.sort((a, b) => Number(a.ord - b.ord))) {
      if (!shown.has(toHex(src)))
        console.log(`[epoch ${epoch}] ${JSON.stringify(new TextDecoder().decode(item))}`)
      shown.add(toHex(src))
    }
  }
} catch (error) {
  if (!signal.aborted) throw error
} finally {
  await client.close()
}
