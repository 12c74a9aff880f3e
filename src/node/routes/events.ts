import * as z from 'zod'
import { EVENTS, type NodeEvent } from '../../client/api-schemas.ts'
import type { Notice } from '../../engine/effects.ts'
import { EventStreams, eventFrame } from '../../http/event-streams.ts'
import { type Route, route } from '../../http/route.ts'
import { CATEGORY_NAMES } from '../../protocol/constants.ts'
import type { Peer } from '../peer.ts'
import { epochInfo } from './chain.ts'

export function eventsOf(notice: Notice): NodeEvent[] {
  switch (notice.kind) {
    case 'advanced': {
      const { epochs, undone } = notice
      const heads = epochs.map((proved): NodeEvent => ({ name: 'head', data: epochInfo(proved) }))
      return undone > 0 ? [{ name: 'reorg', data: { fromEpoch: epochs[0]!.epoch, undone } }, ...heads] : heads
    }
    case 'rewound':
      return [{ name: 'reorg', data: { fromEpoch: notice.fromEpoch, undone: notice.undone } }]
    case 'buffered': {
      const { delta, z, surplus } = notice.bid
      const tags = delta.ops.map((op) => op.tag.name)
      return [
        {
          name: 'delta',
          data: {
            id: delta.id,
            epoch: delta.epoch,
            category: CATEGORY_NAMES[delta.category],
            z,
            surplus,
            tags,
          },
        },
      ]
    }
    case 'candidate': {
      const { epoch, builder, score, outcome } = notice
      const { surplus, kthZ, tie } = score
      return [
        {
          name: 'candidate',
          data: { epoch, builder, surplus: Number(surplus), kthZ, tie, outcome },
        },
      ]
    }
    case 'certified': {
      const { decision, height, round, signatures } = notice.certificate
      const { epoch, root } = decision.anchor
      const next = decision.next && [...decision.next]
      return [
        {
          name: 'certificate',
          data: { epoch, root, height, round, signers: [...signatures.keys()].sort(), next },
        },
      ]
    }
    default:
      return []
  }
}

const frame = ({ name, data }: NodeEvent): string =>
  eventFrame(name, z.encode<z.core.$ZodType>(EVENTS[name], data))

/** Server-sent events. */
export function eventRoutes(peer: Peer): Route[] {
  const streams = new EventStreams()
  peer.subscribe((notice) => {
    const text = streams.isEmpty ? '' : eventsOf(notice).map(frame).join('')
    if (text) streams.sendAll(text)
  })

  return [
    route({
      method: 'GET',
      path: '/v1/events',
      summary:
        'Server-sent events: head, reorg, delta, candidate and certificate. The present head comes first',
      handle({ caller }, reply) {
        const { head } = peer.engine.chain
        if (streams.admit(caller, reply))
          streams.begin(reply, head ? frame({ name: 'head', data: epochInfo(head) }) : undefined)
      },
    }),
  ]
}
