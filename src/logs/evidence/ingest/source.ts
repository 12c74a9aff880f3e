import type { Bytes } from '../../../core/bytes.ts'
import { Refusal } from '../../../core/refusal.ts'

/** A calendar, an address book or a photo is read whole, up to this size. */
export const MAX_WHOLE_BYTES = 128 * 2 ** 20

/** A file, on the disk or in an archive. */
export interface Source {
  /** As the user would find it. */
  path: string
  /** As the log has it: without the folders that it lay in, but for those inside an archive. */
  name: string
  size: number
  /** Its path, if it is in no archive. */
  onDisk?: string
  read(): AsyncIterable<Bytes>
  /** Why it cannot be read, if that is known already. */
  problem?: Refusal
}

export async function readWhole({ size, read }: Source): Promise<Buffer> {
  const tooLarge = (): Refusal =>
    new Refusal('BAD_ITEM', `it is over ${MAX_WHOLE_BYTES / 2 ** 20} MiB; export it in parts`)
  if (size > MAX_WHOLE_BYTES) throw tooLarge()
  const chunks: Bytes[] = []
  let total = 0
  for await (const chunk of read()) {
    total += chunk.length
    if (total > MAX_WHOLE_BYTES) throw tooLarge()
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}
