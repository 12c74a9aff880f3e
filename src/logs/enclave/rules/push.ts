// What a webhook gets (E12).
import * as z from 'zod'
import { type Hex, Hex32, Uint } from '../../../runtime/shapes.ts'
import { EncError } from './errors.ts'
import { checkEvent, EVENT, type Event } from './event.ts'

export interface PushBatch {
  push_seq: number
  push?: { enclaves: { enclave: Hex; events: Event[] }[] }
  notify?: { enclaves: { enclave: Hex; seq: number; type_seq: Record<string, number> }[] }
}

export const PUSH_BATCH: z.ZodType<PushBatch> = z.object({
  push_seq: Uint,
  push: z.object({ enclaves: z.array(z.object({ enclave: Hex32, events: z.array(EVENT) })) }).optional(),
  notify: z
    .object({
      enclaves: z.array(z.object({ enclave: Hex32, seq: Uint, type_seq: z.record(z.string(), Uint) })),
    })
    .optional(),
})

export const PUSH = z.object(
  { type: z.literal('Push'), from: Hex32, to: Hex32, url: z.string(), content: z.string() },
  'must be an object',
)

export function checkBatch({ push }: PushBatch, sequencer: Hex): void {
  for (const { enclave, events } of push?.enclaves ?? []) {
    for (const event of events) {
      checkEvent(event)
      if (event.enclave !== enclave || event.sequencer !== sequencer)
        throw new EncError('INVALID_SIGNATURE', 'a pushed event is of another enclave or sequencer')
    }
  }
}
