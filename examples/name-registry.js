// A name registry on PTR keys, with a proof that anyone can check offline.
//   node examples/name-registry.js KEY_FILE NAME [TARGET]      (`joindag key new KEY_FILE` makes a key)
import { readFileSync } from 'node:fs'
import { connect, createSigner, fromHex, ownerOf, toHex } from 'joindag'
import { checkProof } from 'joindag/verify'

const client = connect(process.env.JOINDAG_API)
const [keyFile, name, target] = process.argv.slice(2)
const signer = createSigner(fromHex(readFileSync(keyFile, 'utf8')))
const entry = { tag: 'ptr', scope: 'names', name }

if (target) {
  // An owner's record with most work wins, and then the highest `until`. At the cap of 8 all have the same
  // work, so the time in `until` makes the latest one win.
  const until = Math.floor(Date.now() / 1000)
  await client.put({ ...entry, ref: target, aux: target, until }, { signer, surplus: 8 })
}

// Anyone may write to a name, so a lookup is by name and owner.
const { records, proof, root } = await client.get(entry)
const record = records.find(({ owner }) => toHex(owner) === toHex(ownerOf(signer.publicKey)))
console.log(
  record?.aux
    ? `${name} -> ${JSON.stringify(new TextDecoder().decode(record.aux))}`
    : `${name} is not registered`,
)

const saved = JSON.stringify(proof)
console.log(
  `A ${saved.length}-byte proof shows ${checkProof(JSON.parse(saved), root).records.length} record(s).`,
)
