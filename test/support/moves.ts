import { EnclaveNode } from '../../src/logs/enclave/client/enclave-node.ts'
import { wholeLog } from '../../src/logs/enclave/client/whole-log.ts'
import { moveEnclave } from '../../src/logs/enclave/overlay/move.ts'
import { withScratchStore } from '../../src/logs/enclave/store/replay.ts'
import { owner } from './enclaves.ts'

/** Moves an enclave between two test hosts. */
export function move(id, from, to, { force = false, by = owner, ...more } = {}) {
  const source = new EnclaveNode(from.link).open(id, by)
  return withScratchStore((copy) =>
    moveEnclave({
      copy,
      read: (seq) => wholeLog(source, seq),
      from: force ? null : from.linkAs(by, id),
      to: to.linkAs(by, id),
      ...more,
    }),
  )
}
