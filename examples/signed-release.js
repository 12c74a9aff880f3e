// A release that a stranger can verify, knowing only the network, your public key and its name.
//   node examples/signed-release.js publish DATA_DIR KEY_FILE NAME PATH      (DATA_DIR is your running node's)
//   node examples/signed-release.js verify NETWORK_FILE PUBLIC_KEY NAME OUT
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { connect, createSigner, fromHex, toHex } from 'joindag'
import { nameOp, resolveName } from 'joindag/files'
import { LightClient } from 'joindag/light'
import { fetchTo, publish } from 'joindag/node'

async function release(dataDir, keyFile, name, path) {
  const signer = createSigner(fromHex(readFileSync(keyFile, 'utf8')))
  const { cid } = await publish(path, { dataDir, label: name })
  const client = connect(readFileSync(join(dataDir, 'api-address'), 'utf8').trim())
  await client.put(nameOp(name, cid), { signer })
  console.log(`Published ${cid} as ${name}, by ${toHex(signer.publicKey)}`)
}

// The light client verifies the chain, a proof ties the name's latest write to the key, and the CID in that
// write fixes every byte. No peer is trusted for any of it.
async function verify(network, writer, name, out) {
  const client = await LightClient.open({ network })
  try {
    const { cid, epoch } = await resolveName(client, name, writer)
    const { files } = await fetchTo(client, cid, out)
    console.log(`Verified ${files} file(s) of ${cid}, signed in epoch ${epoch}`)
  } finally {
    await client.close()
  }
}

const [action, ...args] = process.argv.slice(2)
if (!['publish', 'verify'].includes(action) || args.length !== 4) {
  console.error('Give "publish DATA_DIR KEY_FILE NAME PATH", or "verify NETWORK_FILE PUBLIC_KEY NAME OUT".')
  process.exit(2)
}
await (action === 'publish' ? release : verify)(...args)
