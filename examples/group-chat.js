// A group chat in an enclave. Lines that you type are posted; "/invite KEY" and "/kick KEY" manage members.
//   node examples/group-chat.js KEY_FILE [ENCLAVE_ID]
import { readFileSync } from 'node:fs'
import { createInterface } from 'node:readline'
import { connectEnclaves, createIdentity, Refusal } from 'joindag/enclave'

const [keyFile, id] = process.argv.slice(2)
if (!keyFile) {
  console.error('Give a key file, which "joindag enclave key --new --key FILE" makes.')
  process.exit(2)
}

const me = createIdentity(readFileSync(keyFile, 'utf8'))
const node = await connectEnclaves(process.env.JOINDAG_ENCLAVE_API)
const chat = id ? node.open(id, me) : await node.create(me, { schema: 'group' })
console.log(`You are ${me.publicKey}, in ${chat.id}`)

const leaving = new AbortController()
function explain(error) {
  if (!(error instanceof Refusal || leaving.signal.aborted)) throw error
  if (!leaving.signal.aborted) console.log(`! ${error.message}`)
}

async function listen() {
  // Each event's two signatures have been checked by the time that it gets here.
  for await (const { from, content } of chat.subscribe({ type: 'message' }, { signal: leaving.signal }))
    console.log(`${from.slice(0, 8)}: ${JSON.stringify(content ?? '(erased)')}`)
}
listen().catch(explain)

for await (const line of createInterface({ input: process.stdin })) {
  const [word, key = ''] = line.split(' ')
  if (word === '/invite') await chat.grant('Member', key).catch(explain)
  else if (word === '/kick') await chat.revoke('Member', key).catch(explain)
  else await chat.post('message', line).catch(explain)
}
leaving.abort()
