import * as z from 'zod'
import * as api from '../../client/api-schemas.ts'
import { doubleVoteProof } from '../../client/portable-proof.ts'
import type { Engine } from '../../engine/engine.ts'
import type { Notary } from '../../engine/notaries/notary.ts'
import { HttpRefusal, type Route, route, sendText } from '../../http/route.ts'
import { notaryKeys } from '../../net/network-text.ts'
import { noteOf } from '../../protocol/notaries/vote.ts'
import { parseGiven } from '../../runtime/value-schemas.ts'
import type { Peer } from '../peer.ts'
import { check } from './writes.ts'

export function notariesStatus(engine: Engine, nowMs: number): z.output<typeof api.NotariesStatus> | null {
  const { certificates, certifying } = engine
  if (!certifying) return null
  const { votes, notary } = certifying
  const { set, height, round } = votes.log
  return {
    from: set.from,
    finality: certificates.finality(nowMs),
    quorum: set.quorum,
    members: set.keys.map((key) => ({
      key,
      voting: votes.isVoting(key, nowMs),
      doubleVoted: votes.doubles.has(key),
    })),
    height,
    round: Math.max(0, round),
    handovers: certificates.succession!.handovers.length,
    followed: engine.isFollowedBuilder,
    own: notary && { state: notary.state, next: notary.wish && [...notary.wish] },
  }
}

/** Certificates, and tending a notary. */
export function notaryRoutes(peer: Peer): Route[] {
  const { engine } = peer
  const { certificates } = peer.setup.store

  function ownNotary(): Notary {
    const notary = engine.certifying?.notary
    if (notary) return notary
    throw new HttpRefusal(409, 'NOT_A_NOTARY', 'this node was not started with --notary; ask one that was')
  }

  return [
    route({
      method: 'GET',
      path: '/v1/certificate',
      summary: 'The latest certificate, or the first that covers an epoch, as a signed note',
      query: z.object({ epoch: z.optional(api.EpochText) }),
      handle({ query: { epoch } }, reply) {
        const found =
          epoch === undefined ? engine.certificates.final : engine.certificates.covering(epoch, certificates)
        if (!found) {
          const problem = engine.certifying
            ? `no certificate covers ${epoch === undefined ? 'any epoch' : `epoch ${epoch}`} yet; see "joindag status"`
            : 'this network names no notaries, and so has no certificates'
          throw new HttpRefusal(404, 'NO_CERTIFICATE', problem)
        }
        sendText(reply, noteOf(found))
      },
    }),
    route({
      method: 'GET',
      path: '/v1/handovers',
      summary: 'Each certificate that named the next notaries, oldest first',
      answer: api.Notes,
      handle: () => engine.certificates.succession?.handovers.map(noteOf) ?? [],
    }),
    route({
      method: 'GET',
      path: '/v1/double-votes',
      summary: 'Proofs that a notary signed two votes that conflict',
      answer: api.Equivocations,
      handle: () =>
        [...(engine.certifying?.votes.doubles.values() ?? [])].map((votes) =>
          doubleVoteProof(votes.map(noteOf)),
        ),
    }),
    route({
      method: 'POST',
      path: '/v1/notary/next',
      summary: 'Has this notary vote to hand over to these keys, or with null, to keep the present set',
      needsToken: true,
      body: api.NextNotaries,
      answer: api.Ok,
      async handle({ body }) {
        const { key, state } = ownNotary()
        const keys = body.keys && parseGiven('"keys"', notaryKeys, body.keys)
        if (state === 'waiting')
          throw new HttpRefusal(
            409,
            'NOT_A_NOTARY',
            `${key} is not one of the present notaries; ask one that is`,
          )
        check(await peer.ask((ref) => ({ kind: 'hand-over', ref, keys })))
        return { ok: true } as const
      },
    }),
    route({
      method: 'POST',
      path: '/v1/notary/resume',
      summary: 'Lets this notary sign again, though it may have lost some of its votes',
      needsToken: true,
      answer: api.Ok,
      async handle() {
        ownNotary()
        check(await peer.ask((ref) => ({ kind: 'resume-voting', ref })))
        return { ok: true } as const
      },
    }),
  ]
}
