// Notaries with known keys, and votes signed by hand.
import { join } from 'node:path'
import { toHex, utf8 } from '../../src/core/bytes.ts'
import { sha256 } from '../../src/core/hash.ts'
import { createSecret } from '../../src/files/secret-file.ts'
import { NotarySet } from '../../src/protocol/notaries/set.ts'
import { signVote } from '../../src/protocol/notaries/vote.ts'
import { ChainStore } from '../../src/store/chain-store.ts'
import { logOp, signerOf, TestChain } from './chain.ts'
import { dirWith, networkAt } from './nodes.ts'

/** A notary is known by a letter, so a set is a word such as 'abcd'. */
export const keyOf = (letter) => toHex(signerOf(letter).publicKey)
export const notariesOf = (letters, from = 0) => ({ keys: [...letters].map(keyOf), from })
export const setOf = (letters, from = 0) => new NotarySet(notariesOf(letters, from))

/** One note with the signature of each of `letters`. */
export function voteBy(letters, set, fields) {
  const vote = { network: 'test', setHash: set.hash, from: set.from, height: 0, round: 0, ...fields }
  const signed = [...letters].map((letter) => signVote(vote, signerOf(letter)))
  return { ...signed[0], signatures: new Map(signed.flatMap(({ signatures }) => [...signatures])) }
}

export function certificateBy(letters, set, anchor, { next, ...fields } = {}) {
  const decision = { anchor, next: next ? [...next].map(keyOf).sort() : null }
  return voteBy(letters, set, { phase: 'precommit', decision, ...fields })
}

export const quiet = TestChain.quiet()

/** A network whose thresholds are 0, and whose notaries serve from epoch 12, which is about to open. */
export const notarisedNetwork = (letters, epochMs) => ({
  ...networkAt(12, epochMs, -1),
  notaries: notariesOf(letters, 12),
})

/** A data directory with that notary's key, and the first twelve epochs. */
export async function dirOf(letter) {
  const dataDir = await dirWith(quiet)
  createSecret(join(dataDir, 'node.key'), sha256(utf8(letter)))
  return dataDir
}

export async function dirCertified(chain, certificates) {
  const dataDir = await dirWith(chain)
  const store = await ChainStore.open(dataDir)
  await store.certificates.add(certificates)
  await store.close()
  return dataDir
}

/** A chain that goes on from the first twelve epochs, with each later checkpoint signed by this key. */
export function builtBy(letter, items, start = quiet) {
  const chain = start.fork()
  for (const item of items)
    chain.add(item ? [chain.mine([logOp(item)], { surplus: 1 })] : [], signerOf(letter))
  return chain
}
