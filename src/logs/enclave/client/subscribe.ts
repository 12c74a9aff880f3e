import * as z from 'zod'
import { isOutage, type OutageOptions, Retries } from '../../../client/outage.ts'
import type { CallOptions } from '../../../client/source.ts'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { EncError } from '../rules/errors.ts'
import { EVENT, type Event } from '../rules/event.ts'
import { type Filter, MAX_LIMIT, matches, readFilter } from '../rules/filter.ts'
import { type EnclaveLink, falseAnswer, shaped } from './link.ts'
import { unlessError } from './transport.ts'

/** A subscription that has never opened gives up after this many tries in a row at a node that answers requests. */
const MAX_BLOCKED_TRIES = 5

interface FollowOptions extends CallOptions, OutageOptions {
  /** Runs as each subscription first answers, so it speaks to the node that will send the events. */
  onOpen?(): Promise<void>
  /** Checks an event. If an outage stops that, the event comes again. */
  accept?(event: Event): Promise<void>
}

const MESSAGE = z.object({
  type: z.string(),
  event: z.string().optional(),
  more: z.boolean().optional(),
  reason: z.string().optional(),
})

function after({ seq }: Filter, last: number): Filter['seq'] {
  if (typeof seq === 'number' || Array.isArray(seq)) return [seq].flat().filter((wanted) => wanted > last)
  return last < 0 ? seq : { ...seq, start_after: last }
}

/** Subscribes again after each break, from the last event seen. It does not check the events' signatures. */
export async function* follow(
  link: EnclaveLink,
  filter: Filter,
  { signal, onOutage, onOpen, accept }: FollowOptions,
): AsyncGenerator<Event, void> {
  const wanted = readFilter(filter)
  const retries = new Retries({ onOutage })
  let last = -1
  for (let hasOpened = false, blockedTries = 0; ; ) {
    signal?.throwIfAborted()
    const before = last
    const { node } = link
    const { body, open } = link.seal('Query', {
      filter: { ...filter, seq: after(filter, last), limit: MAX_LIMIT, reverse: false },
    })
    try {
      let isOpen = false
      for await (const received of node.transport.converse(body, signal)) {
        const { type, event: ciphertext, more, reason } = shaped(MESSAGE, unlessError(received))
        if (!isOpen) await onOpen?.()
        isOpen = hasOpened = true
        retries.reached()
        if (type === 'Event') {
          const event = shaped(EVENT, open(ciphertext ?? ''))
          if (event.seq <= last || !matches(wanted, event))
            throw falseAnswer('the events are out of order, or not the ones asked for')
          await accept?.(event)
          last = event.seq
          retries.advanced()
          yield event
        }
        if (reason === 'enclave_terminated') return
        if (reason === 'access_revoked')
          throw new Refusal('ACCESS_REVOKED', 'your right to read these events was revoked')
        if (reason === 'enclave_migrated' && !link.followsMoves)
          throw new EncError('ENCLAVE_MIGRATED', 'the enclave has moved to another node')
        // If the limit cut the stored events short, subscribe again. Going on to live events would skip the rest.
        if (more || type === 'Closed') break
      }
      if (last === before) await retries.wait(signal)
    } catch (error) {
      blockedTries = codeOf(error) === 'NO_STREAM' && !hasOpened ? blockedTries + 1 : 0
      if (isOutage(error) && blockedTries < MAX_BLOCKED_TRIES) await retries.failed(error, signal)
      else if (!(await link.relocate(node, signal))) throw error
    }
    if (last === before) await link.relocate(node, signal)
  }
}
