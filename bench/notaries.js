// Four notaries, whose certificates are signed here and not agreed on.
import { createSigner } from '../dist/client/client.js'
import { toHex } from '../dist/core/bytes.js'
import { NotarySet } from '../dist/protocol/notaries/set.js'
import { signVote } from '../dist/protocol/notaries/vote.js'
import { signer } from './workload.js'

const NOTARIES = [signer, ...[2, 3, 4].map((n) => createSigner(new Uint8Array(32).fill(n)))]
export const SET = new NotarySet({ keys: NOTARIES.map(({ publicKey }) => toHex(publicKey)), from: 0 })

export function certificateOf(anchor) {
  const vote = {
    network: 'bench',
    setHash: SET.hash,
    from: 0,
    height: anchor.epoch,
    round: 0,
    phase: 'precommit',
  }
  const signed = NOTARIES.slice(0, SET.quorum).map((each) =>
    signVote({ ...vote, decision: { anchor, next: null } }, each),
  )
  return { ...signed[0], signatures: new Map(signed.flatMap(({ signatures }) => [...signatures])) }
}
