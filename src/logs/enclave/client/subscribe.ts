import * as z from 'zod'
import { codeOf, Refusal } from '../../../core/refusal.ts'
import { sleep } from '../../../runtime/sleep.ts'
import { EncError } from '../rules/errors.ts'
import { EVENT, type Event } from '../rules/event.ts'
import { type Filter, MAX_LIMIT, matches, readFilter } from '../rules/filter.ts'
import { type EnclaveLink, falseAnswer, shaped } from './link.ts'
import { unlessError } from './transport.ts'

const RETRY_MS = { first: 100, most: 5000 }
const PASSING = ['NODE_UNREACHABLE', 'RATE_LIMITED', 'UNAVAILABLE', 'INTERNAL_ERROR']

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

/**
 * Subscribes again after each break, from the last event seen. It does not check the events' signatures.
 * `onOpen` runs as each subscription first answers, so it speaks to the node that will send the events.
 */
export async function* follow(
  link: EnclaveLink,
  filter: Filter,
  signal?: AbortSignal,
  onOpen?: () => Promise<void>,
): AsyncGenerator<Event, void> {
  const wanted = readFilter(filter)
  let last = -1
  for (let waitMs = 0; ; waitMs = Math.min(RETRY_MS.most, 2 * waitMs || RETRY_MS.first)) {
    await sleep(waitMs, signal)
    const { node } = link
    const { body, open } = link.seal('Query', {
      filter: { ...filter, seq: after(filter, last), limit: MAX_LIMIT, reverse: false },
    })
    try {
      let isOpen = false
      for await (const received of node.transport.converse(body, signal)) {
        const { type, event: ciphertext, more, reason } = shaped(MESSAGE, unlessError(received))
        if (!isOpen) await onOpen?.()
        isOpen = true
        if (type === 'Event') {
          const event = shaped(EVENT, open(ciphertext ?? ''))
          if (event.seq <= last || !matches(wanted, event))
            throw falseAnswer('the events are out of order, or not the ones asked for')
          last = event.seq
          waitMs = 0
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
    } catch (error) {
      if (!PASSING.includes(codeOf(error) as string) && !(await link.relocate(node, signal))) throw error
    }
    if (waitMs > 0) await link.relocate(node, signal)
  }
}
