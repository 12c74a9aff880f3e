import { CID } from 'multiformats/cid'
import { nameAddress } from '../client/files/reading.ts'
import { stateKey } from '../client/ops.ts'
import type { Reader } from '../core/binary.ts'
import { type Bytes, NO_BYTES, textOf, toHex, utf8 } from '../core/bytes.ts'
import type { KeptStore } from '../service/stores.ts'
import { putAll } from '../store/backup.ts'
import { type Database, keyIn } from '../store/database.ts'
import { type Layout, layout } from '../store/records.ts'

/** What an operator has asked the node to keep: one tree, or whichever a writer last published under a name. */
export interface PinRecord {
  /** For a name, null until the history has one. */
  cid: CID | null
  /** The last tree that the node held whole. It stays until the next one is whole. */
  kept: CID | null
  /** Null unless it follows a name, which is then its label. */
  writer: Bytes | null
  label: string
}

function cidIn(bytes: Bytes, reader: Reader): CID | null {
  try {
    return bytes.length > 0 ? CID.decode(bytes) : null
  } catch {
    throw reader.refuse('its CID is malformed')
  }
}

export const PIN: Layout<PinRecord> = layout(
  'a pin',
  (out, { cid, kept, writer, label }) =>
    out
      .sized(cid?.bytes ?? NO_BYTES)
      .sized(kept?.bytes ?? NO_BYTES)
      .sized(writer ?? NO_BYTES)
      .sized(utf8(label)),
  (reader) => {
    const [cid, kept, writer, label] = [reader.sized(), reader.sized(), reader.sized(), reader.sized()]
    return {
      cid: cidIn(cid, reader),
      kept: cidIn(kept, reader),
      writer: writer.length > 0 ? writer : null,
      label: textOf(label),
    }
  },
)

/** A CID has several spellings, and so has a name. */
export function idOf({ cid, writer, label }: PinRecord): string {
  return writer ? `${toHex(writer)}:${toHex(stateKey(nameAddress(label)))}` : cid!.toV1().toString()
}

export const pinKey = (record: PinRecord): Buffer => keyIn('p', idOf(record))

export async function loadPins(db: Database): Promise<PinRecord[]> {
  const records: PinRecord[] = []
  for await (const [, stored] of db.entries('p')) records.push(PIN.decode(stored))
  return records
}

export const PIN_STORE: KeptStore = {
  format: { kind: 'joindag-pins', version: 2 },
  check: async (db) => ({ pins: (await loadPins(db)).length }),
  rebuild: (remains, fresh) => putAll(fresh, remains.entries('p')),
}
