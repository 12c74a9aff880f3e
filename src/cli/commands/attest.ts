import type { Command } from 'commander'
import { defineExport } from '../attest/export.ts'
import { defineMonitor } from '../attest/monitor.ts'
import { defineReads } from '../attest/read.ts'
import { defineWrites } from '../attest/write.ts'
import { example } from '../options.ts'

export function define(command: Command): void {
  example(
    command,
    'joindag attest add card.yaml --agent agent-7 --kind alignment --data-dir .devnet/peer-1',
    'joindag attest get agent-7 --at 2030-01-31',
  )
  for (const add of [defineWrites, defineReads, defineExport, defineMonitor]) add(command)
}
