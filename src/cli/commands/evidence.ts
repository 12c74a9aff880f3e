import type { Command } from 'commander'
import { defineDevices } from '../evidence/devices.ts'
import { defineReads } from '../evidence/read.ts'
import { defineUpkeep } from '../evidence/upkeep.ts'
import { defineWrites } from '../evidence/write.ts'
import { example } from '../options.ts'

export function define(command: Command): void {
  example(
    command,
    'joindag evidence init',
    'joindag evidence ingest calendar.ics',
    'joindag evidence list claims',
  )
  for (const add of [defineWrites, defineReads, defineDevices, defineUpkeep]) add(command)
}
