// One node or light client on a network whose four notaries, a to d, are played by the test. They serve from epoch 12.
import { utf8 } from '../../src/core/bytes.ts'
import { noteOf } from '../../src/protocol/notaries/vote.ts'
import { logOp, signerOf } from './chain.ts'
import { HOUR_MS, networkAt, testNode } from './nodes.ts'
import { certificateBy, dirCertified, keyOf, notariesOf, quiet, setOf } from './notaries.ts'
import { honestly, testPeer } from './test-peer.ts'

export const SET = setOf('abcd', 12)
export const after = (chain) => ({
  ...networkAt(chain.open.epoch, HOUR_MS),
  notaries: notariesOf('abcd', 12),
})
export const certified = (chain, epoch = chain.head.epoch, fields = {}) =>
  certificateBy('abc', SET, chain.epochs[epoch], { height: epoch - 12, ...fields })
export const nodeWith = async (config, chain, certificates, settings = {}) =>
  testNode(config, { dataDir: await dirCertified(chain, certificates), ...settings })

export function heavy(letter, count, start = quiet) {
  const chain = start.fork()
  for (let i = 0; i < count; i++)
    chain.add([chain.mine([logOp(`heavy ${i}`)], { surplus: 8 })], signerOf(letter))
  return chain
}

export async function gossiper(node) {
  const peer = await testPeer(undefined, { hasNotaries: true })
  await peer.join(node)
  return { ...peer, say: (vote) => peer.publish('vote', utf8(noteOf(vote))) }
}

export const proposerOf = (round) => [...'abcd'].find((letter) => keyOf(letter) === SET.proposer(0, round))

/** An honest answer from a peer that holds this chain, and offers at most this certificate. */
export function answerWith(chain, message, certificate = undefined) {
  const answer = honestly(chain, { ...message, certified: undefined })
  const notes = certificate ? [noteOf(certificate)] : []
  return message.type === 'status'
    ? { ...answer, certified: certificate?.decision.anchor.epoch ?? 11, notes }
    : answer
}
