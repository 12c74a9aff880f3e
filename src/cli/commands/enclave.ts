import type { Command } from 'commander'
import { defineAudit } from '../enclave/audit.ts'
import { defineMigrate } from '../enclave/migrate.ts'
import { defineProve } from '../enclave/prove.ts'
import { defineReads } from '../enclave/read.ts'
import { defineRegistry } from '../enclave/registry.ts'
import { defineWrites } from '../enclave/write.ts'
import { example } from '../options.ts'

export function define(command: Command): void {
  example(
    command,
    'joindag enclave create group   # prints the id, $ID below',
    'joindag enclave post "$ID" message "hello"',
    'joindag enclave query "$ID" --type message',
  )
  for (const add of [defineWrites, defineReads, defineProve, defineAudit, defineRegistry, defineMigrate])
    add(command)
}
