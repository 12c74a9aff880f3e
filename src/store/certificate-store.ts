import { textOf, utf8 } from '../core/bytes.ts'
import { damaged } from '../core/refusal.ts'
import { firstWhere } from '../core/search.ts'
import { epochOf } from '../protocol/notaries/succession.ts'
import { type Certificate, noteOf } from '../protocol/notaries/vote.ts'
import { type Database, keyIn } from './database.ts'
import { type Layout, layout } from './records.ts'

/** Each new certificate clears away up to so many old ones. */
const PRUNED_PER_BATCH = 64

/** Certificates are numbered in the order of their epochs, from `first` up to but not including `end`. */
interface Extent {
  first: number
  end: number
  handovers: number
}

const EXTENT: Layout<Extent> = layout(
  "the certificates' extent",
  (writer, { first, end, handovers }) => writer.uint(6, first).uint(6, end).uint(6, handovers),
  (reader) => ({ first: reader.uint(6), end: reader.uint(6), handovers: reader.uint(6) }),
)

interface Stored {
  epoch: number
  note: string
}

const STORED: Layout<Stored> = layout(
  'a certificate',
  (writer, { epoch, note }) => writer.uint(4, epoch).sized(utf8(note)),
  (reader) => ({ epoch: reader.uint(4), note: textOf(reader.sized()) }),
)

const EXTENT_KEY = keyIn('m', 'certificates')
const [CERTIFICATES, HANDOVERS] = ['t', 'h']
const NONE: Extent = { first: 0, end: 0, handovers: 0 }

/** The certificates of the retained epochs, and every handover. They share the chain's database. */
export class CertificateStore {
  readonly #db: Database
  readonly #chain: { readonly oldest: number }
  #extent: Extent

  constructor(db: Database, chain: { readonly oldest: number }) {
    this.#db = db
    this.#chain = chain
    this.#extent = db.read(EXTENT, EXTENT_KEY) ?? NONE
  }

  #read(table: string, index: number): Stored {
    const stored = this.#db.read(STORED, keyIn(table, index))
    if (!stored) throw damaged(`certificate ${index} is missing`)
    return stored
  }

  #at(index: number): Stored | undefined {
    const { first, end } = this.#extent
    return index >= first && index < end ? this.#read(CERTIFICATES, index) : undefined
  }

  get latest(): string | undefined {
    return this.#at(this.#extent.end - 1)?.note
  }

  /** Oldest first. */
  get handovers(): string[] {
    // One at a time, so that a wrong count ends at the first that is missing and allocates nothing.
    const notes: string[] = []
    while (notes.length < this.#extent.handovers) notes.push(this.#read(HANDOVERS, notes.length).note)
    return notes
  }

  /** The handovers, and then the latest certificate. */
  get notes(): string[] {
    return [...new Set([...this.handovers, this.latest ?? []].flat())]
  }

  /** The last certificate before an epoch, and the first that covers it. */
  around(epoch: number): { before?: string; covering?: string } {
    const index = firstWhere(this.#extent.first, this.#extent.end, (i) => this.#at(i)!.epoch >= epoch)
    return { before: this.#at(index - 1)?.note, covering: this.#at(index)?.note }
  }

  /** Every certificate of a retained epoch, oldest first. */
  *all(): Generator<Stored> {
    for (let index = this.#extent.first; index < this.#extent.end; index++) yield this.#at(index)!
  }

  /** They must be ascending, and later than those stored. */
  add(certificates: readonly Certificate[]): Promise<void> {
    return this.#db.write((batch) => {
      const extent = { ...this.#extent }
      const limit = Math.min(extent.end, extent.first + PRUNED_PER_BATCH)
      while (extent.first < limit && this.#at(extent.first)!.epoch < this.#chain.oldest)
        batch.delete(keyIn(CERTIFICATES, extent.first++))
      for (const certificate of certificates) {
        const stored = STORED.encode({ epoch: epochOf(certificate), note: noteOf(certificate) })
        batch.put(keyIn(CERTIFICATES, extent.end++), stored)
        if (certificate.decision.next) batch.put(keyIn(HANDOVERS, extent.handovers++), stored)
      }
      batch.put(EXTENT_KEY, EXTENT.encode(extent))
      return () => {
        this.#extent = extent
      }
    })
  }

  /** Forgets them all. The chain stays. */
  async clear(): Promise<void> {
    await this.#db.write((batch) => batch.delete(EXTENT_KEY))
    this.#extent = NONE
    for (const table of [CERTIFICATES, HANDOVERS]) await this.#db.clear(table)
  }
}
