import * as z from 'zod/mini'
import type { Bytes } from '../core/bytes.ts'
import { MAX_EPOCH, MAX_EVENT_BYTES } from '../protocol/constants.ts'
import { MAX_PAGE_DELTAS, MAX_PAGE_LIMIT, type PageQuery } from '../protocol/history.ts'
import { bytes, list, type Message, messageWith, whole } from './message-schemas.ts'

export const MAX_HISTORY_ANSWER_BYTES = MAX_PAGE_DELTAS * (MAX_EVENT_BYTES + 4) + 1024

/** `head` and `transcript` name the asker's chain. */
export interface HistoryQuestion extends PageQuery {
  head: number
  transcript: Bytes
}

/** The page is of the peer's own chain, as far as that goes. The asker proves its deltas against its own head. */
export interface HistoryAnswer {
  deltas: Bytes[]
  /** Whether that chain passes through the asker's head, so that the page must be true and whole. */
  isLevel: boolean
  /** The epochs that its history covers. `newest` is -1 while it has none to offer. */
  oldest: number
  newest: number
}

const epoch = whole(0, MAX_EPOCH)
const hash = bytes(32, 32)

export const HISTORY_QUESTION: Message<HistoryQuestion> = messageWith(
  z
    .object({
      key: z.optional(hash),
      writer: z.optional(hash),
      from: epoch,
      to: epoch,
      isBackwards: z.boolean(),
      limit: whole(1, MAX_PAGE_LIMIT),
      head: epoch,
      transcript: hash,
    })
    .check(z.refine(({ key, writer, to, head }) => !!(key ?? writer) && to <= head)),
)

export const HISTORY_ANSWER: Message<HistoryAnswer> = messageWith(
  z.object({
    deltas: list(bytes(0, MAX_EVENT_BYTES), MAX_PAGE_DELTAS),
    isLevel: z.boolean(),
    oldest: epoch,
    newest: whole(-1, MAX_EPOCH),
  }),
)
