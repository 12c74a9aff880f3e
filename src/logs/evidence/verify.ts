// Checks a device's stores against each other, from the signatures up.

import { existsSync } from 'node:fs'
import { mkdtemp } from 'node:fs/promises'
import { join } from 'node:path'
import { toHex } from '../../core/bytes.ts'
import { signatures } from '../../core/crypto/select.ts'
import { attempt, Refusal } from '../../core/refusal.ts'
import { readSecret } from '../../files/secret-file.ts'
import { removeStore } from '../../store/level/open.ts'
import type { Device } from './device.ts'
import { Authority } from './rules/authority.ts'
import { labelOf } from './rules/capability.ts'
import { didOf } from './rules/ids.ts'
import { checkSupports, isA, readOp } from './rules/op.ts'
import { isCapability } from './rules/payloads.ts'
import { Projection } from './store/projection.ts'

const MAX_PROBLEMS = 100

export interface Verified {
  ops: number
  /** Evidence that is not forgotten, by whether its bytes are here. */
  present: number
  absent: number
  /** Equal on any two devices that hold the same ops. */
  digest: string
  /** The first hundred. */
  problems: string[]
}

export async function verify(device: Device): Promise<Verified> {
  const { log, blobs, projection } = device
  const result: Verified = { ops: 0, present: 0, absent: 0, digest: await projection.digest(), problems: [] }
  const note = (problem: string): unknown =>
    result.problems.length < MAX_PROBLEMS && result.problems.push(problem)
  for (const id of log.state.failures)
    note(`another op came with the timestamp of ${id}; revoke device ${log.get(id).author}`)

  const authority = new Authority(device.user)
  for await (const { op, bytes } of log.ops()) {
    result.ops++
    const refusal = attempt(() => {
      readOp(bytes)
      checkSupports(op, (id) => log.get(id))
      // Skip the sanitiser's right, which was checked when the op came, and ops that a later revocation has made void.
      const { filter: _, ...unfiltered } = op
      if (!authority.isVoid(op)) authority.check(unfiltered, labelOf(op, log.label), device.node)
      if (isCapability(op.payload.type)) authority.add(op)
    })
    if (refusal) note(`op ${op.op_id}: ${refusal.message}`)
    if (!isA(op, 'ingest')) continue
    const hash = toHex(op.payload.content_hash)
    const holders = projection.holdersOf(hash)
    if (holders.includes(op.op_id)) result[blobs.has(hash) ? 'present' : 'absent']++
    if (blobs.has(hash) && holders.length === 0)
      note(`the bytes of forgotten evidence ${op.op_id} are still here; run rebuild`)
    else if (blobs.has(hash) && !(await blobs.isSound(hash)))
      note(`the bytes of evidence ${op.op_id} do not have its hash`)
  }

  if (result.ops !== log.state.count)
    note(`the log has ${result.ops} ops, and should have ${log.state.count}`)
  // Not the system's temporary folder, which is less private than the mesh's own.
  const dir = await mkdtemp(join(device.files.dir, 'verify-'))
  try {
    const fresh = await Projection.open(dir, log, null)
    if ((await fresh.digest().finally(() => fresh.close())) !== result.digest)
      note('the projections are not those of the log; run rebuild')
  } finally {
    await removeStore(dir)
  }
  return result
}

/** Only the device that founded the mesh has the user's key. */
export async function checkUserKey({ files, log }: Device): Promise<void> {
  if (!log.state.user || !existsSync(files.userKey)) return
  const { publicKey } = signatures.current.signer(await readSecret(files.userKey))
  if (didOf(toHex(publicKey)) !== log.state.user)
    throw new Refusal(
      'BAD_KEY_FILE',
      `${files.userKey} is not this mesh's user key; restore it from a backup`,
    )
}
