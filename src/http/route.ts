import type { FastifyReply } from 'fastify'
import type * as z from 'zod'
import { Refusal } from '../core/refusal.ts'
import type { Caller } from './proxies.ts'

/** A refusal with its HTTP status. Any other refusal from a route is the request's fault, and a 400. */
export class HttpRefusal extends Refusal {
  readonly status: number

  constructor(status: number, code: string, message: string) {
    super(code, message)
    this.status = status
  }
}

export interface Route<Params = unknown, Query = unknown, Body = unknown, Answer = unknown> {
  method: 'GET' | 'POST'
  path: string
  summary: string
  /** It uses the node's keys or changes its settings. */
  needsToken?: true
  /** No reorganisation, restore or new key can change its answer, so a cache may keep that for good. */
  isImmutable?: true
  params?: z.core.$ZodType<Params>
  query?: z.core.$ZodType<Query>
  body?: z.core.$ZodType<Body>
  /** Its body is not JSON but plain bytes, up to so many. */
  maxRawBytes?: number
  /** Without it, the route returns plain bytes, or sends its own reply. */
  answer?: z.core.$ZodType<Answer>
  status?: number
  handle(
    request: { params: Params; query: Query; body: Body; caller: Caller },
    reply: FastifyReply,
  ): NoInfer<Answer> | Promise<NoInfer<Answer>>
}

export function sendText(reply: FastifyReply, text: string): void {
  reply.type('text/plain; charset=utf-8').send(text)
}

/** Infers a route's types from its schemas. */
export function route<Params, Query, Body, Answer>(spec: Route<Params, Query, Body, Answer>): Route {
  return spec as Route
}
