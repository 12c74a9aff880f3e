// Compiled, and never run.
import { connect, createSigner, fromHex } from 'joindag'
import { connectAttestations } from 'joindag/attest'
import { connectEnclaves, createIdentity } from 'joindag/enclave'
import { type EvidenceId, Mesh } from 'joindag/evidence'
import { nameOp, resolveName } from 'joindag/files'
import { LightClient } from 'joindag/light'
import { startNode } from 'joindag/node'
import { checkProof } from 'joindag/verify'

const node = await startNode({ dataDir: 'd', builder: true })
const signer = createSigner()
const client = connect(node.url)
const light = await LightClient.open({ network: 'net.yaml', peers: node.addresses })

await client.put(
  [
    { tag: 'log', scope: 's', topic: 't', item: 'i' },
    { tag: 'pos', pos: new Uint8Array() },
  ],
  { signer },
)
const { records, proof, root } = await light.get({ tag: 'top', scope: 's', metric: 'm' })
records[0].score satisfies bigint
;(await client.get({ tag: 'ptr', scope: 's', name: 'n' })).records[0].aux satisfies Uint8Array | undefined
;(await client.index('cmdidx')).records[0].weight satisfies number
checkProof(proof, root).kind satisfies 'value' | 'receipt'

// @ts-expect-error A TOP record has no `ord`.
records[0].ord
// @ts-expect-error A LOG write needs its item.
await client.put({ tag: 'log', scope: 's', topic: 't' }, { signer })
// @ts-expect-error Only checkpoints write SIG keys.
await client.put({ tag: 'sig', epoch: 1, vertex: 'v' }, { signer })

const chat = await (await connectEnclaves()).create(createIdentity(), { schema: 'group' })
;(await chat.query({ type: 'message' }))[0].event.seq satisfies number
;(await connectAttestations().get('agent')).entry.card_kind satisfies 'alignment' | 'protection'
const mesh = await Mesh.open('d')
// @ts-expect-error An entity's id is not that of evidence.
mesh.entityId('person', 'key') satisfies EvidenceId
// @ts-expect-error Only the user makes a Fact.
await mesh.write({ type: 'status', status: 'Fact' }, [])

for await (const entry of client.history({ tag: 'top', scope: 's', metric: 'm' })) {
  entry.score satisfies bigint
  // @ts-expect-error A TOP op has no `ord`.
  entry.ord
}
for await (const change of client.follow(null, { writer: signer.publicKey }))
  if (change.type === 'entry' && change.entry.tag === 'ptr') change.entry.aux satisfies Uint8Array
;['00'].map(fromHex) satisfies Uint8Array[]
await client.put(nameOp('site', (await resolveName(client, 'site', signer.publicKey)).cid), { signer })
