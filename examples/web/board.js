// It joins a devnet on this machine. For another network, add ?network=URL to the page's address, and any &peer=MULTIADDR.
const { LightClient, createSigner, toHex } = globalThis.joindag
const query = new URLSearchParams(location.search)
const board = { tag: 'log', scope: 'demo', topic: 'chat' }
const element = (id) => document.getElementById(id)
// Messages are strangers' words, so they are set as text and never as HTML.
const itemOf = (text) => Object.assign(document.createElement('li'), { textContent: text })

function warn(message) {
  element('warnings').prepend(itemOf(message))
  element('warnings').children[5]?.remove()
}

function show({ records, epoch, root }) {
  const oldestFirst = records.toSorted((a, b) => Number(a.ord - b.ord))
  element('messages').replaceChildren(
    ...oldestFirst.map(({ item }) => itemOf(new TextDecoder().decode(item))),
  )
  element('proof').textContent = `Verified against root ${toHex(root)}, the state after epoch ${epoch}.`
}

async function write(client, form) {
  element('progress').textContent = 'Mining, and waiting for a checkpoint…'
  const outcome = await client.put({ ...board, item: form.message.value }, { signer: createSigner() }).then(
    ({ epoch }) => form.reset() ?? `Proved to be included in epoch ${epoch}.`,
    (error) => `Not written: ${error.message}`,
  )
  element('progress').textContent = outcome
}

async function main() {
  const client = await LightClient.open({
    network: query.get('network') ?? 'http://127.0.0.1:7700/v1/network',
    peers: query.getAll('peer'),
    onWarning: warn,
  })
  element('write').onsubmit = (event) => {
    event.preventDefault()
    write(client, event.target)
  }
  element('write').querySelector('button').disabled = false
  for await (const value of client.watch([board], { onOutage: (cause) => cause && warn(cause.message) }))
    show(value)
}

main().catch((error) => {
  element('proof').textContent = `Nothing is verified: ${error.message}`
})
