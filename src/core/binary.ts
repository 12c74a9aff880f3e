import { type Bytes, piece } from './bytes.ts'
import { invariant, type Refusal } from './refusal.ts'

/** Reads little-endian fields in order. Byte fields are views of the input, not copies. */
export class Reader {
  readonly #input: Bytes
  readonly #buffer: ArrayBufferLike
  readonly #offset: number
  #at = 0
  /** Makes the refusal that fits the structure being read. */
  readonly refuse: (problem: string) => Refusal

  constructor(input: Bytes, refuse: (problem: string) => Refusal) {
    this.#input = input
    this.#buffer = input.buffer
    this.#offset = input.byteOffset
    this.refuse = refuse
  }

  /** All that has been read so far. */
  taken(): Bytes {
    return new Uint8Array(this.#buffer, this.#offset, this.#at)
  }

  /** Passes over `length` bytes, and returns where they start. */
  skip(length: number): number {
    const start = this.#at
    if (length > this.#input.length - start) throw this.refuse('it ends early')
    this.#at += length
    return start
  }

  /** An unsigned integer of up to six bytes. */
  uint(width: number): number {
    const start = this.skip(width)
    let value = 0
    for (let i = width - 1; i >= 0; i--) value = value * 256 + this.#input[start + i]!
    return value
  }

  u64(): bigint {
    const [low, high] = [this.uint(4), this.uint(4)]
    return high === 0 ? BigInt(low) : BigInt(low) | (BigInt(high) << 32n)
  }

  take(length: number): Bytes {
    return new Uint8Array(this.#buffer, this.#offset + this.skip(length), length)
  }

  /** @internal As `take`, for a few bytes that must not keep the input in memory. */
  copy(length: number): Bytes {
    return piece(this.#input, this.skip(length), length)
  }

  /** A length, and then that many bytes. */
  sized(lengthWidth = 2): Bytes {
    return this.take(this.uint(lengthWidth))
  }

  /** A count, and then that many items. */
  list<T>(item: (reader: Reader) => T, countWidth = 2): T[] {
    const items: T[] = []
    for (let left = this.uint(countWidth); left > 0; left--) items.push(item(this))
    return items
  }

  get remaining(): number {
    return this.#input.length - this.#at
  }

  end(): void {
    if (this.#at < this.#input.length) throw this.refuse('bytes trail it')
  }
}

/** The mirror of `Reader`. */
export class Writer {
  #output: Bytes
  #at = 0

  constructor(expectedLength = 64) {
    this.#output = new Uint8Array(expectedLength)
  }

  #reserve(length: number): number {
    const start = this.#at
    this.#at += length
    if (this.#at > this.#output.length) {
      const larger = new Uint8Array(this.#at * 2)
      larger.set(this.#output)
      this.#output = larger
    }
    return start
  }

  uint(width: number, value: number): this {
    const start = this.#reserve(width)
    let rest = value
    for (let i = 0; i < width; i++) {
      this.#output[start + i] = rest % 256
      rest = Math.floor(rest / 256)
    }
    invariant(rest === 0, 'an integer fits its field')
    return this
  }

  /** Eight bytes; two's complement if `value` is negative. */
  u64(value: bigint): this {
    if (value >= 0n && value <= 0xffffffffn) return this.uint(4, Number(value)).uint(4, 0)
    return this.uint(4, Number(value & 0xffffffffn)).uint(4, Number((value >> 32n) & 0xffffffffn))
  }

  put(bytes: Bytes): this {
    const start = this.#reserve(bytes.length)
    this.#output.set(bytes, start)
    return this
  }

  sized(bytes: Bytes, lengthWidth = 2): this {
    return this.uint(lengthWidth, bytes.length).put(bytes)
  }

  list<T>(items: readonly T[], item: (writer: Writer, value: T) => void, countWidth = 2): this {
    this.uint(countWidth, items.length)
    for (const value of items) item(this, value)
    return this
  }

  finish(): Bytes {
    return this.#at === this.#output.length ? this.#output : this.#output.slice(0, this.#at)
  }
}

export function u32le(value: number): Bytes {
  return new Writer(4).uint(4, value).finish()
}
