import { fromHex } from '../core/bytes.ts'
import { ONE_RECORD, parseJson } from '../core/json.ts'
import { attempt, Refusal } from '../core/refusal.ts'
import type { OpenEpoch } from '../protocol/epoch.ts'
import type { EpochBytes, ProvedEpoch } from '../protocol/proved-epoch.ts'
import { claimedNext } from '../protocol/verify.ts'
import { readLines } from './text-file.ts'

/** The largest epoch is about 1.5 million hex digits. */
const MAX_LINE_LENGTH = 4 * 2 ** 20
/** How far reading may run ahead of verifying. */
const AHEAD = { epochs: 512, characters: 16 * 2 ** 20 }

const notALine = (lead = ''): Refusal =>
  new Refusal(
    'BAD_EXPORT',
    `${lead}each line must be one JSON object, {"checkpoint": HEX, "deltas": [HEX, …]}`,
  )

export function parseExportLine(text: string): EpochBytes {
  const line = parseJson(text.trim(), (problem) => notALine(`it ${problem}; `), ONE_RECORD)
  const { checkpoint, deltas }: { checkpoint?: unknown; deltas?: unknown } = line ?? {}
  if (
    typeof checkpoint !== 'string' ||
    !Array.isArray(deltas) ||
    deltas.some((delta) => typeof delta !== 'string')
  )
    throw notALine()
  return {
    checkpoint: fromHex(checkpoint, 'the checkpoint'),
    deltas: deltas.map((delta) => fromHex(delta, 'a delta')),
  }
}

/** Verifies an export on several threads. It yields each valid epoch in order, and throws at the first other. */
export async function* verifyExport(
  path: string,
  start: OpenEpoch,
  threads: { run(job: 'verifyEpoch', open: OpenEpoch, epoch: EpochBytes): Promise<ProvedEpoch> },
): AsyncGenerator<ProvedEpoch> {
  const queue: { length: number; outcome: Promise<ProvedEpoch | { error: unknown }> }[] = []
  let queued = 0
  async function take(): Promise<ProvedEpoch> {
    const { length, outcome } = queue.shift()!
    queued -= length
    const result = await outcome
    if ('error' in result) throw result.error
    return result
  }

  async function* check(): AsyncGenerator<(typeof queue)[number]> {
    let open: OpenEpoch | null = start
    try {
      for await (const { text, number } of readLines(path, MAX_LINE_LENGTH)) {
        const where = `${path}, line ${number} (epoch ${open.epoch})`
        const failed = (error: unknown): { error: unknown } => ({
          error: error instanceof Refusal ? new Refusal(error.code, `${where}: ${error.message}`) : error,
        })
        const bytes = attempt(() => parseExportLine(text))
        if (bytes instanceof Refusal) throw failed(bytes).error
        yield { length: text.length, outcome: threads.run('verifyEpoch', open, bytes).catch(failed) }
        open = claimedNext(open, bytes)
        if (!open) return
      }
    } catch (error) {
      // Queue the error, so that the caller first gets the valid epochs that came before it.
      yield { length: 0, outcome: Promise.resolve({ error }) }
    }
  }

  for await (const item of check()) {
    queue.push(item)
    queued += item.length
    while (queue.length > AHEAD.epochs || queued > AHEAD.characters) yield await take()
  }
  while (queue.length > 0) yield await take()
}
