// A name registry on PTR keys.
//   node examples/name-registry.js KEY_FILE NAME [TARGET]      (`joindag key new KEY_FILE` makes a key)
import { readFileSync } from 'node:fs'
import { connect, createSigner, fromHex } from 'joindag'

const [keyFile, name, target] = process.argv.slice(2)
if (!name) {
  console.error(
    'Give a key file, which "joindag key new FILE" makes, and a name. Add a target to register it.',
  )
  process.exit(2)
}

const client = connect(process.env.JOINDAG_API)
const signer = createSigner(fromHex(readFileSync(keyFile, 'utf8')))
const address = { tag: 'ptr', scope: 'names', name }
// A stranger's text must not drive the terminal, and JSON leaves some control characters as they are.
const quoted = (bytes) =>
  JSON.stringify(new TextDecoder().decode(bytes)).replace(/[\p{Cc}\p{Bidi_Control}]/gu, '?')

if (target) await client.put({ ...address, ref: target, aux: target }, { signer })

// Anyone may write to a name, and can crowd its owner out of the key's value. So a lookup is by name and
// writer, in the history, where nobody else's writes count. A reader needs only the writer's public key.
const entry = await client.latest(address, { writer: signer.publicKey })
console.log(
  entry ? `${name} -> ${quoted(entry.aux)} (since epoch ${entry.epoch})` : `${name} is not registered`,
)
