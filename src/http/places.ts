// A server has only so many places, and no one client may take them all.
import type { EventEmitter } from 'node:events'
import type { Server } from 'node:http'
import type { Socket } from 'node:net'
import { type Caller, clientAt } from './proxies.ts'

const CLIENTS_TO_FILL = 8

/** What each client holds open. A client is forgotten once it holds nothing. */
class Holdings<Held extends EventEmitter> extends Map<string, Set<Held>> {
  countOf(client: string): number {
    return this.get(client)?.size ?? 0
  }

  hold(client: string, held: Held): void {
    const own = this.get(client) ?? new Set()
    this.set(client, own.add(held))
    held.once('close', () => own.delete(held) && own.size === 0 && this.delete(client))
  }
}

/** Bounds the event streams or WebSockets of one client to an eighth of all. A local caller has no such bound. */
export class Shares {
  readonly each: number
  readonly #holdings = new Holdings()

  constructor(places: number) {
    this.each = Math.ceil(places / CLIENTS_TO_FILL)
  }

  /** Counts `held` until it closes, unless the caller already has its share. */
  take({ client, isLocal }: Caller, held: EventEmitter): boolean {
    if (isLocal) return true
    if (this.#holdings.countOf(client) >= this.each) return false
    this.#holdings.hold(client, held)
    return true
  }
}

/** When the server is full, idle connections give way to a newcomer, and then the newest of the address that has the most. */
export function boundConnections(server: Server, most: number): void {
  const open = new Set<Socket>()
  const holdings = new Holdings<Socket>()

  function makeRoom(client: string): void {
    server.closeIdleConnections()
    for (const each of open) if (each.destroyed) open.delete(each)
    if (open.size < most) return
    const largest = [...holdings.values()].reduce((a, b) => (b.size > a.size ? b : a))
    if (largest.size <= holdings.countOf(client) + 1) return
    const newest = [...largest].findLast((each) => open.has(each))
    if (newest) open.delete(newest.destroy())
  }

  server.on('connection', (socket: Socket) => {
    const client = clientAt(socket.remoteAddress ?? '')
    if (open.size >= most) makeRoom(client)
    if (open.size >= most) return void socket.destroy()
    open.add(socket.once('close', () => open.delete(socket)))
    holdings.hold(client, socket)
  })
}
