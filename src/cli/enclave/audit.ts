import { existsSync } from 'node:fs'
import type { Command } from 'commander'
import { toHex } from '../../core/bytes.ts'
import { Refusal } from '../../core/refusal.ts'
import { replayLog } from '../../logs/enclave/audit/audit.ts'
import { logLines, readLogFile } from '../../logs/enclave/audit/log-file.ts'
import { type LogPiece, wholeLog } from '../../logs/enclave/client/whole-log.ts'
import type { EnclaveLog } from '../../logs/enclave/store/enclave-log.ts'
import { withScratchStore } from '../../logs/enclave/store/replay.ts'
import { interrupted } from '../interrupt.ts'
import { count, ProgressLine, printInStream, report } from '../output.ts'
import { type EnclaveOptions, openEnclave, savedHeads, subcommand } from './access.ts'

async function checkAgainstSaved({ head, bundleTree }: EnclaveLog): Promise<void> {
  const seen = (await savedHeads.load(head.id))?.sth
  if (seen && seen.ts <= head.bundles && seen.r !== toHex(bundleTree.root(seen.ts)))
    throw new Refusal(
      'HISTORY_REWRITTEN',
      `this log does not make the head of ${seen.ts} bundles that you saw before`,
    )
}

export function defineAudit(parent: Command): void {
  subcommand(
    parent,
    'export <enclave>',
    'write the whole log to stdout; it needs a role that reads everything',
    'export "$ID" > chat.jsonl',
  ).action(async (id: string, options: EnclaveOptions) => {
    const enclave = await openEnclave(id, options)
    for await (const line of logLines(enclave.id, wholeLog(enclave, 0))) await printInStream(line)
  })

  subcommand(
    parent,
    'audit <enclave-or-file>',
    'replay a whole log under its rules, and check it against its signed head',
    'audit "$ID"',
    'audit chat.jsonl',
  ).action(async (source: string, options: EnclaveOptions) => {
    const signal = interrupted()
    const isFile = source === '-' || existsSync(source) || !/^\s*(0x)?[0-9a-f]{60,}\s*$/i.test(source)
    const enclave = isFile ? undefined : await openEnclave(source, options, signal)
    const pieces: AsyncIterable<LogPiece> = enclave ? wholeLog(enclave, 0, signal) : readLogFile(source)
    const progress = new ProgressLine()
    const summary = await withScratchStore(async (store) => {
      const log = await replayLog(store, pieces, {
        id: enclave?.id,
        onEvents(events) {
          if (signal.aborted) throw new Refusal('INTERRUPTED', 'the audit was stopped before the end')
          if (events[0]!.seq > 0) progress.show('Replaying', `: event ${events.at(-1)!.seq}`)
        },
      })
      await checkAgainstSaved(log)
      const { id, nextSeq, phase, signed } = log.head
      const { sth, by } = signed!
      const covered = sth.ts > 0 ? log.bundle(sth.ts - 1).endSeq : 0
      return { enclave: id, events: nextSeq, covered, bundles: sth.ts, root: sth.r, sequencer: by, phase }
    }).finally(() => progress.clear())
    report(options, { valid: true, ...summary }, () => [
      `Enclave ${summary.enclave} is sound: ${count(summary.events, 'event')} keep its rules.`,
      `The first ${summary.covered} make the head of ${count(summary.bundles, 'bundle')} that ${summary.sequencer} signed.`,
    ])
  })
}
