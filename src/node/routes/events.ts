import type { ServerResponse } from 'node:http'
import * as z from 'zod'
import { EVENTS, type NodeEvent } from '../../client/api-schemas.ts'
import type { Notice } from '../../engine/effects.ts'
import { Shares } from '../../http/places.ts'
import { HttpRefusal, type Route, route } from '../../http/route.ts'
import { CATEGORY_NAMES } from '../../protocol/constants.ts'
import type { Peer } from '../peer.ts'
import { epochInfo } from './chain.ts'

const MAX_STREAMS = 64
/** A reader that falls this far behind is cut off. */
const MAX_BACKLOG_BYTES = 2 ** 20
const KEEP_ALIVE_MS = 15_000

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

function frame({ name, data }: NodeEvent): string {
  return `event: ${name}\ndata: ${JSON.stringify(z.encode<z.core.$ZodType>(EVENTS[name], data))}\n\n`
}

/** Server-sent events. */
export function eventRoutes(peer: Peer): Route[] {
  const streams = new Set<ServerResponse>()
  const shares = new Shares(MAX_STREAMS)
  function send(stream: ServerResponse, text: string): void {
    if (stream.writableLength > MAX_BACKLOG_BYTES) stream.destroy()
    else stream.write(text)
  }
  peer.subscribe((notice) => {
    const text = streams.size > 0 ? eventsOf(notice).map(frame).join('') : ''
    if (text) for (const stream of streams) send(stream, text)
  })

  return [
    route({
      method: 'GET',
      path: '/v1/events',
      summary:
        'Server-sent events: head, reorg, delta, candidate and certificate. The present head comes first',
      handle({ caller }, reply) {
        // A reader that left while its request waited would never give its place back.
        if (reply.raw.destroyed) return void reply.hijack()
        if (streams.size >= MAX_STREAMS)
          throw new HttpRefusal(503, 'TOO_MANY_STREAMS', `${MAX_STREAMS} event streams are open; close one`)
        if (!shares.take(caller, reply.raw))
          throw new HttpRefusal(
            429,
            'TOO_MANY_STREAMS',
            `one client may have ${shares.each} event streams; close one`,
          )
        const stream = reply.hijack().raw
        const { head } = peer.engine.chain
        // Without the second header, nginx holds events back until they fill a buffer.
        stream.writeHead(200, { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' })
        stream.write(head ? frame({ name: 'head', data: epochInfo(head) }) : ':\n\n')
        const keepAlive = setInterval(() => send(stream, ':\n\n'), KEEP_ALIVE_MS).unref()
        streams.add(stream)
        stream.on('close', () => {
          clearInterval(keepAlive)
          streams.delete(stream)
        })
      },
    }),
  ]
}
