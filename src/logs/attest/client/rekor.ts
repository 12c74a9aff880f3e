import { concat, fromHex, toBase64, toHex, utf8 } from '../../../core/bytes.ts'
import { parseBase64Url } from '../../../core/jws.ts'
import { LogTree, RFC_6962 } from '../../../core/log-tree.ts'
import { Refusal } from '../../../core/refusal.ts'
import type { ProvedRow } from '../rules/row.ts'
import { checkEnvelope, DSSE_TYPE, type KeySet, publicKeyOf, type SignedRow } from '../rules/signed.ts'
import { headFrom } from '../rules/verify.ts'
import type { AttestationClient } from './client.ts'

/** What comes before an Ed25519 key in DER. */
const SPKI_PREFIX = fromHex('302a300506032b6570032100')

type Exported = ProvedRow & SignedRow

/** Every row up to the present root, verified. It throws at the end if they do not make that root. */
export async function* allRows(log: AttestationClient): AsyncGenerator<[Exported, KeySet]> {
  const root = await log.root()
  const keys = await log.keysExpecting([root.signing_key_id])
  // The last perfect subtree of each level is all that appending reads.
  const edge: Uint8Array[] = []
  const tree = new LogTree(RFC_6962, { get: (level) => edge[level]! })
  for (let size = 0; size < root.tree_size; ) {
    const page = (await log.entries(size + 1)).slice(0, root.tree_size - size)
    if (page.length === 0) throw new Refusal('FALSE_ANSWER', `the log withholds row ${size + 1}`)
    for (const row of page) {
      const { entry } = row
      checkEnvelope(row, keys)
      for (const { level, hash } of tree.nodesToAppend(size++, fromHex(entry.merkle_leaf_hash)))
        edge[level] = hash
      const rebuilt = toHex(tree.root(size))
      const isOffRoot = size === root.tree_size && rebuilt !== root.root_hash
      if (entry.log_index !== size || headFrom(row).root_hash !== rebuilt || isOffRoot)
        throw new Refusal('FALSE_ANSWER', `row ${size} does not belong under the signed root`)
      yield [row, keys]
    }
  }
}

/** Maps a row as the specification says. That has the key's id where Rekor expects the key, so `verifiers` adds the key. */
export function rekorEntry(row: Exported, keys: KeySet): object {
  const { entry, inclusion_proof, dsse_signature } = row
  const der = concat(SPKI_PREFIX, publicKeyOf(keys, entry.signing_key_id, 'the row'))
  const pem = `-----BEGIN PUBLIC KEY-----\n${toBase64(der)}\n-----END PUBLIC KEY-----\n`
  return {
    LogIndex: entry.log_index,
    IntegratedTime: Math.floor(Date.parse(entry.integrated_time) / 1000),
    Body: {
      apiVersion: '0.0.1',
      kind: 'dsse',
      spec: {
        signature: { publicKey: { content: entry.signing_key_id } },
        envelope: {
          payloadType: DSSE_TYPE,
          payload: toBase64(utf8(entry.signed_attestation)),
          signatures: [{ keyid: entry.signing_key_id, sig: toBase64(parseBase64Url(dsse_signature)!) }],
        },
        verifiers: [toBase64(utf8(pem))],
      },
    },
    Verification: {
      InclusionProof: {
        LeafHash: entry.merkle_leaf_hash,
        TreeSize: entry.tree_size_after,
        Hashes: inclusion_proof.hashes.map(({ sibling }) => sibling),
        RootHash: headFrom(row).root_hash,
      },
    },
  }
}
