import * as z from 'zod'
import * as api from '../client/api-schemas.ts'
import { parseCid } from '../client/files/nodes.ts'
import { nameAddress } from '../client/files/reading.ts'
import { stateKey } from '../client/ops.ts'
import { codeOf, Refusal } from '../core/refusal.ts'
import { HttpRefusal, type Route, route } from '../http/route.ts'
import { MAX_BLOCK_BYTES, MAX_HOPS } from '../net/blocks/messages.ts'
import type { Courier } from './courier.ts'
import type { PinRecord } from './pin-records.ts'
import type { Pins } from './pins.ts'

/** Within the time that a client, or a proxy, waits for an answer to begin. */
const WAIT_MS = 8000

function recordOf({ cid, name, writer, label = '' }: z.output<typeof api.PinRequest>): PinRecord {
  if (name !== undefined && writer && !cid) {
    stateKey(nameAddress(name)) // It refuses a name that is too long.
    return { cid: null, kept: null, writer, label: name }
  }
  if (!cid || name !== undefined || writer)
    throw new Refusal('BAD_REQUEST', 'give a cid, or else a name and a writer')
  const parsed = parseCid(cid)
  if (parsed.path.length > 0)
    throw new Refusal(
      'BAD_REQUEST',
      'a pin is of a CID with no path; "joindag fetch --list" shows the CID of each part',
    )
  return { cid: parsed.cid, kept: null, writer: null, label }
}

function overQuota(error: unknown): never {
  throw codeOf(error) === 'OVER_QUOTA' ? new HttpRefusal(409, 'OVER_QUOTA', (error as Error).message) : error
}

export function fileRoutes(pins: Pins, courier: Courier): Route[] {
  const params = z.object({ hash: api.Hash })
  return [
    route({
      method: 'GET',
      path: '/v1/blocks/:hash',
      summary: 'The block of a file that has this SHA-256, from this node or its peers',
      isImmutable: true,
      params,
      query: z.object({
        root: z.optional(api.Hash).describe("The hash of the file's first block, which speeds the search"),
      }),
      async handle({ params: { hash }, query: { root = hash }, caller }) {
        const block =
          (await pins.read(hash)) ?? (await courier.get({ hash, root, hops: MAX_HOPS }, caller, WAIT_MS))
        if (block === 'pending')
          throw new HttpRefusal(503, 'BLOCK_PENDING', 'the block is on its way; ask again at once')
        if (!block) throw new HttpRefusal(404, 'BLOCK_UNKNOWN', 'no peer in reach has that block')
        return block
      },
    }),
    route({
      method: 'POST',
      path: '/v1/blocks',
      summary: 'Stores the body as a block, for an hour unless a pin comes to hold it',
      needsToken: true,
      maxRawBytes: MAX_BLOCK_BYTES,
      answer: api.BlockHash,
      handle: async ({ body }) => ({ hash: await pins.upload(body as Uint8Array).catch(overQuota) }),
    }),
    route({
      method: 'POST',
      path: '/v1/blocks/:hash/claim',
      summary: 'Says whether the node has a block, and if so keeps it as if it had just been stored',
      needsToken: true,
      params,
      answer: api.BlockHeld,
      handle: async ({ params: { hash } }) => ({ held: await pins.claim(hash) }),
    }),
    route({
      method: 'GET',
      path: '/v1/pins',
      summary: 'The files and names that the node keeps, and the disk that they take',
      needsToken: true,
      answer: api.PinList,
      async handle() {
        const list = await pins.list()
        const { usedBytes, quotaBytes } = pins.blocks
        return { pins: list, usedBytes, quotaBytes: quotaBytes < Infinity ? quotaBytes : null }
      },
    }),
    route({
      method: 'POST',
      path: '/v1/pins',
      summary:
        'Keeps a file, or whichever one a writer last published under a name, fetching what is missing',
      needsToken: true,
      body: api.PinRequest,
      answer: api.PinInfo,
      status: 202,
      handle: ({ body }) => pins.add(recordOf(body)).catch(overQuota),
    }),
    route({
      method: 'POST',
      path: '/v1/pins/remove',
      summary: 'Ends a pin, and deletes the blocks that no other holds',
      needsToken: true,
      body: api.PinRequest,
      answer: api.Ok,
      async handle({ body }) {
        if (await pins.remove(recordOf(body))) return { ok: true } as const
        throw new HttpRefusal(404, 'PIN_UNKNOWN', 'the node has no such pin; see "joindag pin list"')
      },
    }),
  ]
}
