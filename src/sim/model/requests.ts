import { MAX_RESPONSE_BYTES } from '../../net/messages.ts'
import type { Request, RequestFailure, Response } from '../../protocol/exchanges.ts'
import { LEAST_BYTES_PER_MS, REQUEST_TIMEOUT_MS } from '../../protocol/exchanges.ts'
import { COST_MS, sizeOfMessage, WIRE_BYTES } from './costs.ts'
import type { Hardware } from './hardware.ts'
import type { Timeline } from './timeline.ts'
import { type Link, otherEnd, type Station, type Wires } from './wires.ts'

export interface Answer {
  /** With null, nothing is said. */
  response: Response | RequestFailure | null
  /** The answer is padded, and sent so slowly that it takes this long. */
  dragMs: number
}

/** One question over a stream of its own. `settle` is called once, and never before this returns. */
export function ask<Host extends Station & { answer(request: Request, asker: Host): Answer }>(
  { timeline, hardware, wires }: { timeline: Timeline; hardware: Hardware; wires: Wires<Host> },
  asker: Host,
  link: Link<Host> | undefined,
  request: Request,
  settle: (answer: Response | RequestFailure) => void,
): void {
  if (!link?.isUp) {
    timeline.after(0, () => settle('stalled'))
    return
  }
  const server = otherEnd(link, asker)
  let deadlineMs = timeline.nowMs + REQUEST_TIMEOUT_MS
  const finish = (answer: Response | RequestFailure): void => {
    if (link.onClose.delete(fail)) timeline.after(0, () => settle(answer))
  }
  const fail = (): void => finish('stalled')
  link.onClose.add(fail)

  function carry(from: Host, size: number, delayMs: number, arrive: () => void): void {
    const bytes = size + WIRE_BYTES.stream
    hardware.run(from.index, COST_MS.request)
    const atMs = wires.carry(link!.number, from.index, bytes) + delayMs
    if (atMs < Infinity) deadlineMs += bytes / LEAST_BYTES_PER_MS
    timeline.at(Math.min(atMs, deadlineMs), atMs > deadlineMs ? fail : arrive)
  }

  // Agreeing on the stream's protocol takes a round trip first.
  carry(asker, sizeOfMessage(request), 2 * link.latencyMs, () => {
    if (!link.onClose.has(fail)) return
    const { response, dragMs } = server.answer(request, asker)
    const size = Math.max(sizeOfMessage(response), Math.min(MAX_RESPONSE_BYTES, dragMs * LEAST_BYTES_PER_MS))
    if (response) carry(server, size, dragMs, () => finish(response))
    else timeline.at(deadlineMs, fail)
  })
}
