// It joins a devnet on this machine. For another network, add ?network=URL to the page's address, and any &peer=MULTIADDR.
const { LightClient, createSigner, toHex } = globalThis.joindag
const query = new URLSearchParams(location.search)
const board = { tag: 'log', scope: 'demo', topic: 'chat' }
let shown = []
const element = (id) => document.getElementById(id)
// Messages are strangers' words, so they are set as text and never as HTML.
const itemOf = (text) => Object.assign(document.createElement('li'), { textContent: text })
const showFailure = (error) => element('proof').replaceChildren(`Nothing is verified: ${error.message}`)

function warn(message) {
  element('warnings').prepend(itemOf(message))
  element('warnings').children[5]?.remove()
}

function show(change, { root, epoch }) {
  if (change?.type === 'entry') shown = [...shown, change.entry].slice(-100)
  if (change?.type === 'undo') shown = shown.filter((entry) => entry.epoch < change.fromEpoch)
  element('messages').replaceChildren(...shown.map(({ item }) => itemOf(new TextDecoder().decode(item))))
  element('proof').textContent = `Verified against root ${toHex(root)}, the state after epoch ${epoch}.`
}

async function write(client, event) {
  event.preventDefault()
  const form = event.target
  element('progress').textContent = 'Mining, and waiting for a checkpoint…'
  const outcome = await client.put({ ...board, item: form.message.value }, { signer: createSigner() }).then(
    ({ epoch }) => form.reset() ?? `Proved to be included in epoch ${epoch}.`,
    (error) => `Not written: ${error.message}`,
  )
  element('progress').textContent = outcome
}

async function follow(client) {
  const onPruned = (epoch) => warn(`These peers keep no messages from before epoch ${epoch}.`)
  const options = { last: 20, onPruned, onOutage: (cause) => cause && warn(cause.message) }
  try {
    show(null, await client.sync())
    for await (const change of client.follow(board, options)) show(change, client.head)
  } catch (error) {
    showFailure(error)
    // A follower waits out trouble only once it has had an answer. A network that is late may soon give one.
    if (error.code === 'STALE_HEAD') setTimeout(follow, 1000, client)
  }
}

async function main() {
  const client = await LightClient.open({
    network: query.get('network') ?? 'http://127.0.0.1:7700/v1/network',
    peers: query.getAll('peer'),
    onWarning: warn,
  })
  element('write').onsubmit = (event) => write(client, event)
  element('write').querySelector('button').disabled = false
  await follow(client)
}

main().catch(showFailure)
