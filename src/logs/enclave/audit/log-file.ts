// An exported log is JSON lines: a header, each event, and last the signed head, without which it is cut short.

import * as z from 'zod'
import { parseHex, toHex } from '../../../core/bytes.ts'
import { ONE_RECORD } from '../../../core/json.ts'
import { Refusal } from '../../../core/refusal.ts'
import { readLines } from '../../../files/text-file.ts'
import { shown } from '../../../runtime/printable.ts'
import type { Hex } from '../../../runtime/shapes.ts'
import type { LogPiece } from '../client/whole-log.ts'
import { EncError, invalidLog, parseAs, parseJsonAs } from '../rules/errors.ts'
import { type Event, readEvent } from '../rules/event.ts'
import { TRUSTED_HEAD } from '../rules/event-proof.ts'

const FORMAT = 'joindag-enclave-log'
const VERSION = 1
/** The largest commit that a node can be set to take, with each character escaped. */
const MAX_LINE_LENGTH = 32 * 2 ** 20
const PIECE = { events: 1000, length: 4 * 2 ** 20 }

export async function* logLines(enclave: Hex, pieces: AsyncIterable<LogPiece>): AsyncGenerator<string> {
  let header = [JSON.stringify({ format: FORMAT, version: VERSION, enclave })]
  for await (const piece of pieces) {
    yield* [...header, ...('head' in piece ? [piece.head] : piece.events).map((line) => JSON.stringify(line))]
    header = []
  }
}

function checkHeader(line: Record<string, unknown>): void {
  if (line.format !== FORMAT) throw invalidLog('this is not what "joindag enclave export" writes')
  if (typeof line.version !== 'number') throw invalidLog('"version" must be a number')
  if (line.version !== VERSION)
    throw new Refusal(
      'LOG_TOO_NEW',
      `this log has format ${shown(line.version)}, and this joindag reads ${VERSION}; upgrade joindag`,
    )
}

/** Normalises pasted hex. A file may spell it in any way, though a message on the wire may not. */
function tidyHex(fields: Record<string, unknown>): void {
  for (const [name, value] of Object.entries(fields)) {
    const bytes = typeof value === 'string' && name !== 'content' && name !== 'type' && parseHex(value)
    if (bytes) fields[name] = toHex(bytes)
  }
}

/** The file's events, with their signatures checked, and then its head. */
export async function* readLogFile(path: string): AsyncGenerator<LogPiece> {
  let events: Event[] = []
  let length = 0
  let stage: 'header' | 'events' | 'end' = 'header'
  for await (const { text, number } of readLines(path, MAX_LINE_LENGTH)) {
    let head: LogPiece | undefined
    try {
      const line = parseJsonAs(
        'INVALID_LOG',
        'it',
        z.looseObject({}, 'must be an object'),
        text.trim(),
        ONE_RECORD,
      )
      if (stage === 'end') throw invalidLog('it comes after the signed head')
      tidyHex(line)
      if (line.sth instanceof Object) tidyHex(line.sth as Record<string, unknown>)
      if (stage === 'header') checkHeader(line)
      else if ('sth' in line) head = { head: parseAs('INVALID_LOG', 'the signed head', TRUSTED_HEAD, line) }
      else events.push(readEvent(line))
      stage = head ? 'end' : 'events'
    } catch (error) {
      throw error instanceof EncError ? invalidLog(`${path}, line ${number}: ${error.message}`) : error
    }
    length += text.length
    if (events.length > 0 && (head || events.length >= PIECE.events || length >= PIECE.length)) {
      yield { events }
      events = []
      length = 0
    }
    if (head) yield head
  }
  if (stage !== 'end') throw invalidLog(`${path} ends before its signed head; export it again`)
}
