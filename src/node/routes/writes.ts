import * as z from 'zod'
import * as api from '../../client/api-schemas.ts'
import { randomBytes, toHex } from '../../core/bytes.ts'
import type { Verdict } from '../../engine/effects.ts'
import { HttpRefusal, type Route, route } from '../../http/route.ts'
import { DEFAULT_MAX_WORK, DEFAULT_SURPLUS } from '../../protocol/bidding.ts'
import { decodeDelta, readDelta } from '../../protocol/delta.ts'
import { unminedDelta } from '../../protocol/mining.ts'
import { areSameOps } from '../../protocol/op.ts'
import { newWrite } from '../../protocol/write.ts'
import { steadyMs } from '../../runtime/steady-clock.ts'
import type { Peer } from '../peer.ts'

const STATUS_OF: Record<string, number> = {
  WRONG_EPOCH: 409,
  OTHER_FORK: 409,
  OUTBID: 409,
  OUTBOX_FULL: 429,
  STOPPING: 503,
}

export function check(verdict: Verdict): void {
  if ('code' in verdict) throw new HttpRefusal(STATUS_OF[verdict.code] ?? 400, verdict.code, verdict.message)
}

/** Writing: deltas that a client has mined, and ops for the node's outbox to mine. */
export function writeRoutes(peer: Peer): Route[] {
  const { chain, pool, outbox, health } = peer.engine
  const { store } = peer.setup

  function writeInfo(id: string): z.output<typeof api.WriteInfo> {
    const report = outbox.report(id, steadyMs())
    if (!report) throw new HttpRefusal(404, 'WRITE_UNKNOWN', `the outbox has no write "${id}"`)
    const { write, status, landed } = report
    return {
      id,
      status,
      epoch: landed?.epoch ?? null,
      deltaId: landed?.deltaId ?? null,
      attempts: write.attempts.length,
      spentWork: write.spentWork,
      reason: landed ? null : write.dropReason,
    }
  }

  return [
    route({
      method: 'POST',
      path: '/v1/deltas',
      summary: 'Offers a mined delta for the open epoch',
      body: api.Submission,
      answer: api.Accepted,
      status: 202,
      async handle({ body: { delta } }) {
        check(await peer.submit(delta))
        return { id: decodeDelta(delta).id }
      },
    }),
    route({
      method: 'GET',
      path: '/v1/deltas/:id',
      summary: 'How far a delta has come',
      params: z.object({ id: api.Hash }),
      answer: api.DeltaInfo,
      handle({ params: { id } }) {
        const included = store.findDelta(id)
        const delta = included?.bytes ?? pool.find(id)
        if (!delta)
          throw new HttpRefusal(
            404,
            'DELTA_UNKNOWN',
            'this node has not seen that delta, or no longer holds it',
          )
        const waiting = pool.buffer.find(id) ? ('pending' as const) : ('dropped' as const)
        const { epoch } = readDelta(delta)
        return { status: included ? health.statusOf(epoch, steadyMs()) : waiting, epoch, delta }
      },
    }),
    route({
      method: 'POST',
      path: '/v1/writes',
      summary: "Stores ops in the outbox, which mines them with the node's key until they land",
      needsToken: true,
      body: api.WriteRequest,
      answer: api.WriteInfo,
      status: 202,
      async handle({ body }) {
        const { id = toHex(randomBytes(16)), surplus = DEFAULT_SURPLUS, maxWork = DEFAULT_MAX_WORK } = body
        const ops = unminedDelta(chain.open, body.ops, [], peer.signer.publicKey).ops.map(
          ({ key, payload }) => ({ key, payload }),
        )
        const earlier = outbox.report(id, steadyMs())?.write
        if (earlier && !areSameOps(earlier.ops, ops)) {
          throw new HttpRefusal(
            409,
            'WRITE_ID_TAKEN',
            `the write "${id}" has other ops; give this one its own id`,
          )
        }
        check(await peer.write(newWrite({ id, createdMs: Date.now(), ops, surplus, maxWork })))
        return writeInfo(id)
      },
    }),
    route({
      method: 'GET',
      path: '/v1/writes',
      summary: "The outbox's writes, oldest first",
      needsToken: true,
      answer: z.array(api.WriteInfo),
      handle: () => outbox.ids().map(writeInfo),
    }),
    route({
      method: 'GET',
      path: '/v1/writes/:id',
      summary: 'How far an outbox write has come',
      needsToken: true,
      params: z.object({ id: api.WriteId }),
      answer: api.WriteInfo,
      handle: ({ params: { id } }) => writeInfo(id),
    }),
    route({
      method: 'POST',
      path: '/v1/writes/:id/cancel',
      summary: 'Stops mining an outbox write; an attempt that peers already have may still land',
      needsToken: true,
      params: z.object({ id: api.WriteId }),
      answer: api.WriteInfo,
      async handle({ params: { id } }) {
        const { epoch } = writeInfo(id)
        if (epoch !== null)
          throw new HttpRefusal(
            409,
            'WRITE_INCLUDED',
            `the write "${id}" is already in epoch ${epoch}, and stays`,
          )
        check(await peer.ask((ref) => ({ kind: 'cancel-write', ref, id })))
        return writeInfo(id)
      },
    }),
  ]
}
